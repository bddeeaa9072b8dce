"""Matrix completion by Gauss-Newton methods, on integer indices and arrays.

The public interface is the names in `__all__`, and `TableImputer`, which needs scikit-learn.
Everything else may change between releases.
Each loads on first use, so that importing one small module does not start the compiler.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from solver.fitting import fit
    from solver.gauss_newton.library import estimate_rank, gnimc, gnmr, optspace, rgnmr, risro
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

_HOMES = {
    "Diverged": "types",
    "Fit": "model",
    "InvalidProblem": "types",
    "Model": "model",
    "Options": "options",
    "Problem": "problem",
    "estimate_rank": "gauss_newton.library",
    "fit": "fitting",
    "gnimc": "gauss_newton.library",
    "gnmr": "gauss_newton.library",
    "impute": "tables",
    "matrix_sensing": "sensing.matrices",
    "optspace": "gauss_newton.library",
    "phase_retrieval": "sensing.phase",
    "rgnmr": "gauss_newton.library",
    "risro": "gauss_newton.library",
    "trace_regression": "sensing.matrices",
    "TableImputer": "tables.estimator",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'solver' has no attribute {name!r}")
    return getattr(import_module(f"solver.{_HOMES[name]}"), name)
