"""The five published methods. Each has a module of its own; the rest is the fit that they share.

`run` holds the data and options, `selection` chooses a rank and ridge by walking a `descent` down a
`path`, `finish` completes it on all the entries, and `fitting` turns that into a model and a report.
"""

from solver.methods.exact import recover_exact
from solver.methods.fitting import fit_named

__all__ = ["fit_named", "recover_exact"]
