"""Models that a user of the first release's library saved with `Model.to_arrays`."""

import numpy as np
import pytest

import solver
from tests.compatibility.recording import RELEASE, TOLERANCE

pytestmark = pytest.mark.parametrize("method", ["auto", "rgnmr"])


def load(kind, method):
    with np.load(RELEASE / f"{kind}-{method}.npz") as arrays:
        return dict(arrays)


def test_it_predicts_the_same(method):
    model, recorded = solver.Model.from_arrays(load("model", method)), load("fit", method)["predictions"]
    assert model.predict(*np.indices(model.shape)) == pytest.approx(recorded, **TOLERANCE)


def test_it_is_saved_again_under_the_same_names(method):
    arrays = load("model", method)
    np.testing.assert_equal(solver.Model.from_arrays(arrays).to_arrays(), arrays)


def test_a_refit_starts_from_its_warm_start_state(method):
    arrays, inputs = load("model", method), load("fit", method)
    recorded, iterations = inputs.pop("predictions"), inputs.pop("warm_iterations")
    problem, cells = solver.Problem(**inputs, shape=recorded.shape), np.indices(recorded.shape)
    stripped = {name: array for name, array in arrays.items() if not name.startswith("warm.")}
    fit, without_state = (
        solver.fit(problem, solver.Options(method=method), warm=solver.Model.from_arrays(given))
        for given in (arrays, stripped)
    )
    assert fit.report.warm_started
    # The default estimator's first refit selects again, from the stored directions. The next is quick.
    steps, warm = [], fit.model if method == "auto" else solver.Model.from_arrays(arrays)
    solver.fit(problem, solver.Options(method=method), warm=warm, on_step=steps.append)
    # Of a named method's steps, that release counted only those of the stage "fitting".
    assert 0 < len({s.iteration for s in steps if method == "auto" or s.stage == "fitting"}) <= iterations + 1
    assert np.sqrt(np.mean((fit.model.predict(*cells) - recorded) ** 2)) < 0.05
    assert not np.array_equal(fit.model.predict(*cells), without_state.model.predict(*cells)), (
        "it was ignored"
    )
