"""Invented datasets to try the service on."""
