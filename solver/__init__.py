"""Matrix completion by Gauss-Newton methods, on integer indices and arrays.

The names in `__all__` are the public interface. Everything else may change between releases.
Each loads on first use, so that importing one small module does not start the compiler.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from solver.fitting import fit as fit
    from solver.model import Fit as Fit
    from solver.model import Model as Model
    from solver.options import Options as Options
    from solver.problem import Problem as Problem
    from solver.tables import impute as impute
    from solver.types import Diverged as Diverged
    from solver.types import InvalidProblem as InvalidProblem

_HOMES = {
    "Diverged": "types",
    "Fit": "model",
    "InvalidProblem": "types",
    "Model": "model",
    "Options": "options",
    "Problem": "problem",
    "TableImputer": "tables.estimator",
    "fit": "fitting",
    "impute": "tables",
}

__all__ = ["Diverged", "Fit", "InvalidProblem", "Model", "Options", "Problem", "fit", "impute"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'solver' has no attribute {name!r}")
    return getattr(import_module(f"solver.{_HOMES[name]}"), name)
