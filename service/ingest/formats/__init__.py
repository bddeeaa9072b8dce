"""Bytes to cells: each file format is read into a `Grid` of text. `source.open_source` is the way in."""
