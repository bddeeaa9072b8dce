"""Recovery from general linear measurements, where completion observes single entries."""
