"""Text cells to values: numbers, dates, ids and labels, by the same rules for every file format."""
