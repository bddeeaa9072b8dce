"""Compiled loops over observed entries and small blocks. `twins` says in NumPy what each computes."""
