"""A fit split by rows gives what the whole one does, and so do the order statistics under it."""

import numpy as np
import pytest

from benchmarks import instances as make
from solver.linalg import order_statistics
from solver.linalg.entries import Entries
from solver.methods.rgnmr import largest_in_row_and_column
from solver.model import WarmStart
from solver.options import Options
from solver.problem import Problem
from solver.types import InvalidProblem
from tests.methods.entry_points import fit_named, recover_exact
from tests.support.shards import run_split


def joined(fits):
    parts = [fit.model.predict(*np.indices(fit.model.shape)) for fit in fits]
    table = np.empty((sum(map(len, parts)), parts[0].shape[1]))
    for shard, part in enumerate(parts):
        table[shard :: len(parts)] = part
    return table


@pytest.mark.parametrize(
    ("method", "noise", "outliers"),
    [
        ("gnmr", 0, "auto"),
        ("gnmr", 0.8, "auto"),
        ("gnimc", 0.05, "auto"),
        ("rgnmr", 0, "auto"),
        ("rgnmr", 0.05, 70),
    ],
)
def test_a_split_fit_matches_the_whole_one(method, noise, outliers):
    instance = make.add_noise(make.inductive(0, (61, 50), (8, 8), make.even_spectrum(2, 3), 50), 0, noise)
    problem = (make.corrupt(instance, 0, 0.05) if method == "rgnmr" else instance).problem()
    options = Options(method=method, outliers=outliers)
    alone = fit_named(problem, options)

    def cold_then_warm(part):
        cold = fit_named(part, options)
        return cold, fit_named(
            part, options, WarmStart(alone.model, np.full(part.shape[0], -1), np.arange(50))
        )

    cold, warm = zip(*run_split(problem, 3, cold_then_warm), strict=True)
    np.testing.assert_allclose(joined(cold), joined([alone]), atol=1e-8)
    np.testing.assert_allclose(joined(warm), joined([alone]), atol=1e-8 + noise * instance.values.std())
    assert sum(len(fit.model.outliers.rows) for fit in cold) == alone.report.outliers
    for fit in cold:
        assert (fit.report.rank, fit.report.outliers) == (alone.report.rank, alone.report.outliers)
        assert fit.report.warnings == alone.report.warnings
        assert fit.report.validation.count == alone.report.validation.count


def test_recover_exact_splits_even_when_a_shard_has_no_entries():
    instance = make.corrupt(make.completion(0, (150, 60), 2, 10), 0, 0.05)
    problem = instance.problem()
    rows = problem.rows + problem.rows // 2
    problem = Problem(rows, problem.cols, problem.values, (225, 60))
    table = joined(run_split(problem, 3, lambda part: recover_exact(part, Options())))
    np.testing.assert_allclose(table[np.unique(rows)], instance.truth[0] @ instance.truth[1].T, atol=1e-10)


@pytest.mark.parametrize("method", ["risro", "optspace"])
def test_the_other_methods_refuse_shards(method):
    problem = make.completion(0, (20, 20), 1, 4).problem()
    with pytest.raises(InvalidProblem, match=f"{method} cannot be split"):
        run_split(problem, 2, lambda part: fit_named(part, Options(method=method)))


@pytest.mark.parametrize("shift", [-3.0, 0.0, 3.0])
def test_order_statistics_are_exact_across_shards(shift):
    instance = make.completion(0, (40, 30), 2, 5)
    values = np.round(40 * instance.values) + shift
    problem = Problem(instance.rows, instance.cols, values)

    def statistics(part):
        entries, sizes = Entries.of(part), np.abs(part.values)
        marked = sizes[order_statistics.largest(part.comm, sizes, 100)]
        return (
            order_statistics.median(entries, part.values),
            order_statistics.quantile(entries, sizes, 0.9),
            marked,
        )

    medians, quantiles, marked = zip(*run_split(problem, 3, statistics), strict=True)
    ordered = np.sort(np.abs(values))
    assert set(medians) == {np.sort(values)[len(values) // 2]}
    assert set(quantiles) == {ordered[int(0.9 * len(values))]}
    np.testing.assert_array_equal(np.sort(np.concatenate(marked)), ordered[-100:])


def test_prominent_values_lead_both_their_row_and_their_column():
    sizes = np.random.default_rng(0).lognormal(size=(50, 40))
    entries = Entries(*np.indices(sizes.shape).reshape(2, -1), sizes.shape)
    marked = largest_in_row_and_column(entries, sizes.ravel(), 0.1).reshape(sizes.shape)
    expected = (sizes > np.sort(sizes, axis=1)[:, [-5]]) & (sizes > np.sort(sizes, axis=0)[-6])
    assert not (marked & ~expected).any()
    assert marked.sum() > 0.9 * expected.sum()
