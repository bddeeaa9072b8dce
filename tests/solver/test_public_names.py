"""Every public name documents its parameters, with an example that runs."""

import doctest
import inspect
import sys

import pytest

import solver

NAMES = [name for name in (*solver.__all__, "TableImputer") if name not in ("Diverged", "InvalidProblem")]


@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs(name):
    public = getattr(solver, name)
    example = doctest.DocTestParser().get_doctest(
        public.__doc__, dict(vars(sys.modules[public.__module__])), name, None, 0
    )
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("name", sorted(set(NAMES) - {"Model"}))
def test_each_parameter_is_described(name):
    public = getattr(solver, name)
    described = (solver.matrix_sensing if name == "trace_regression" else public).__doc__.partition(
        "Examples"
    )[0]
    headings = " ".join(line.partition(" :")[0] for line in described.splitlines() if " :" in line)
    assert set(inspect.signature(public).parameters) <= set(
        headings.replace("*", "").replace(",", " ").split()
    )
