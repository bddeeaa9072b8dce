"""Datasets and their active models, held in memory and kept in sync with the store."""
