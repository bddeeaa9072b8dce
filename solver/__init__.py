"""Matrix completion by Gauss-Newton methods, on integer indices and arrays.

The public interface is the names in `__all__`, and `TableImputer`, which is slow to import.
Everything else may change between releases.
Each loads on first use, so that importing one small module does not start the compiler.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from solver.fitting import estimate_rank, fit, gnimc, gnmr, optspace, rgnmr, risro
    from solver.model import Fit, Model
    from solver.options import Options
    from solver.problem import Problem
    from solver.sensing.matrices import matrix_sensing, trace_regression
    from solver.sensing.phase import phase_retrieval
    from solver.tables import impute
    from solver.types import Diverged, InvalidProblem

__all__ = [
    "Diverged",
    "Fit",
    "InvalidProblem",
    "Model",
    "Options",
    "Problem",
    "estimate_rank",
    "fit",
    "gnimc",
    "gnmr",
    "impute",
    "matrix_sensing",
    "optspace",
    "phase_retrieval",
    "rgnmr",
    "risro",
    "trace_regression",
]

_MODULES = {
    "fitting": ("estimate_rank", "fit", "gnimc", "gnmr", "optspace", "rgnmr", "risro"),
    "model": ("Fit", "Model"),
    "options": ("Options",),
    "problem": ("Problem",),
    "sensing.matrices": ("matrix_sensing", "trace_regression"),
    "sensing.phase": ("phase_retrieval",),
    "tables": ("impute",),
    "tables.estimator": ("TableImputer",),
    "types": ("Diverged", "InvalidProblem"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"solver.{module}"), name)
    raise AttributeError(f"module 'solver' has no attribute {name!r}")
