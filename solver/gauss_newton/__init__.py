"""What the named methods share. A method supplies a start and a loop (`method`); a fit then goes:

1. `context` drops empty rows and columns, rescales the values and reads the options.
2. `selection` chooses the rank and the ridge, by running the loop down a ridge `path` on training entries.
3. `finish` runs it to convergence on all the entries.
4. `fitting` turns the result into a model and a report.
"""
