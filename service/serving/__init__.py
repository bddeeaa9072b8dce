"""Datasets and their active models, held in memory and kept level with the store."""
