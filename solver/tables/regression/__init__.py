"""Base models that predict one column from the others, for tables with categories."""
