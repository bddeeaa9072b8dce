"""Which values count as a bounded scale, on invented distributions."""

import numpy as np
import pytest
from scipy.special import expit

from solver import Problem, fit
from solver.evaluation.scale import read_scale
from solver.linalg.communicator import SingleShard

SLIDERS = {
    "0 to 100, clipped": lambda score: (60 + 25 * score).clip(0, 100),
    "a probability": lambda score: expit(2.5 * score),
    "-1 to 1, polarised": lambda score: np.tanh(2 * score),
    "a percentile": lambda score: 100 * score.argsort().argsort() / len(score),
}
MEASUREMENTS = {
    "normal": lambda score: 20 + 3 * score,
    "log-normal": np.exp,
    "heavy tails": np.sinh,
    "a floor at zero": lambda score: np.maximum(score + 1, 0),
    "a ceiling": lambda score: np.minimum(score, 1),
}


@pytest.mark.parametrize("count", [2000, 200_000])
@pytest.mark.parametrize("kind", [*SLIDERS, *MEASUREMENTS])
def test_sliders_are_bounded_and_measurements_are_not(kind, count):
    values = (SLIDERS | MEASUREMENTS)[kind](np.random.default_rng(0).standard_normal(count))
    expected = (values.min(), values.max()) if kind in SLIDERS else None
    assert read_scale(values, SingleShard()).value_range == expected


@pytest.mark.parametrize("kind", SLIDERS)
def test_a_sliders_bounds_improve_its_predictions(kind):
    rng = np.random.default_rng(1)
    scores = rng.standard_normal((200, 2)) @ rng.standard_normal((2, 100)) + 0.3 * rng.standard_normal(
        (200, 100)
    )
    truth = SLIDERS[kind](scores.ravel() / scores.std()).reshape(scores.shape)
    seen = rng.random(truth.shape) < 0.4
    model = fit(Problem(*np.nonzero(seen), truth[seen])).model
    predicted = model.predict(*np.nonzero(~seen))
    clipped, unclipped = (
        np.std(values - truth[~seen]) for values in (predicted.clip(*model.value_range), predicted)
    )
    assert clipped < 0.99 * unclipped
