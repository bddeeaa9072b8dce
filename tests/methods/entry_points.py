"""Two steps of `solver.fit`, without what it adds around them."""

from solver.evaluation.scale import read_scale
from solver.fitting import _checked, _fit_named
from solver.gauss_newton import exact
from solver.gauss_newton.method import load_method
from solver.report import Progress


def fit_named(problem, options, warm=None, on_step=None):
    return _checked(_fit_named, problem, options, warm, on_step)


def recover_exact(problem, options, warm=None, on_step=None):
    return exact.recover_exact(
        problem,
        read_scale(problem.values, problem.comm),
        load_method("rgnmr"),
        options,
        warm,
        Progress(on_step),
    )
