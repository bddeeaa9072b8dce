"""The ranking's compiled kernels against their NumPy twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from solver import Options, fit
from solver.kernels import masks, network, ranking_twins, shortlist, signals, threads
from solver.kernels.questions import Asked, Past, find_candidates
from solver.kernels.top_k import largest
from solver.linalg.communicator import SingleShard
from solver.ranking import transitions, trends
from solver.ranking.log import Log
from solver.ranking.settings import SETTINGS
from tests.ranking.shops import START, requests, shop
from tests.support.shards import run_split

SHOP = shop(3000)
ITEMS = SHOP.shape[1]


@pytest.fixture(scope="module")
def model():
    return fit(SHOP.problem(col_features=SHOP.aisles()), Options(max_iterations=2)).model.ranking


def tangled_log(rows, cols, comm):
    """With baskets, repeats and unequal weights."""
    rng = np.random.default_rng(0)
    times, weights, draws = (
        rng.integers(0, 30, len(rows)) * 1.0,
        1 + rng.random(len(rows)),
        rng.random(len(rows), np.float32),
    )
    log = Log.sorted((rows, cols, times, weights.astype(np.float32), weights, draws), (60, 100), comm)
    order = ranking_twins.order_by_user(rows, times, draws)
    assert (log.times.tolist(), log.gains.tolist()) == (times[order].tolist(), weights[order].tolist())
    return log


def assert_strongest(graph, expected):
    assert np.count_nonzero(expected, axis=1).max() > SETTINGS.neighbours
    for kept, row in zip(graph.toarray(), expected, strict=True):
        assert_allclose(kept[kept > 0], row[kept > 0], rtol=1e-5)
        assert_allclose(
            np.sort(kept)[-SETTINGS.neighbours :], np.sort(row)[-SETTINGS.neighbours :], rtol=1e-5
        )


@pytest.mark.parametrize("thread_count", [1, 3])
def test_neighbours_are_the_strongest_transitions(monkeypatch, thread_count):
    monkeypatch.setattr(threads, "WORK_PER_THREAD", 1)
    monkeypatch.setattr(threads, "_threads", thread_count)
    log = tangled_log(
        *np.random.default_rng(1).integers([[60], [99]], size=(2, 2000), dtype=np.int32), SingleShard()
    )
    degrees, closeness = (
        log.pairs.degrees[1],
        np.r_[SETTINGS.same_moment, 1 / np.arange(1, SETTINGS.reach + 1)],
    )
    discounts = np.outer(*((degrees + 3.0) ** -exponent for exponent in SETTINGS.degree_exponents))
    for direction in (1, -1):
        columns = (column[::direction] for column in (log.rows, log.cols, log.times, log.weights))
        expected = ranking_twins.transitions(*columns, closeness, 100) * discounts
        assert_strongest(transitions.neighbours(log, log.weights, degrees, direction), expected)


def test_shards_keep_the_strongest_of_their_neighbours_together(monkeypatch):
    def graphs(part):
        shared, own = (
            tangled_log(part.events.rows, part.events.cols, comm) for comm in (part.comm, SingleShard())
        )
        return [transitions.neighbours(log, log.weights, np.ones(100), 1) for log in (shared, own)]

    monkeypatch.setattr(transitions, "ITEMS_AT_ONCE", 40)
    small = shop(3000, 60, 100)
    small.cols = np.random.default_rng(2).integers(100, size=3000, dtype=np.int32)
    shards = run_split(small.problem(), 3, graphs)
    assert_strongest(shards[0][0], sum(own.toarray() for _, own in shards))


@pytest.mark.parametrize("at_once", [1, 7, 3000])
def test_trends_are_decayed_shares_however_the_interactions_arrive(at_once):
    half_lives = np.array([4.0, 30, 200, 1000])
    live = trends.Trends(half_lives, np.zeros(ITEMS))
    for at in range(0, 3000, at_once):
        live.add(SHOP.cols[at : at + at_once][::-1].copy(), SHOP.times[at : at + at_once][::-1].copy())
    expected = ranking_twins.trend_shares(SHOP.cols, np.arange(3000), np.r_[half_lives, np.inf], ITEMS)
    assert_allclose(live.arrays.counts / live.arrays.totals[:, None], expected, atol=1e-9)
    live.add(np.array([5], np.int32), np.array([START]))
    assert live.counts[5] == np.count_nonzero(SHOP.cols == 5) + 1
    assert live.arrays.counts[0, 5] / live.arrays.totals[0] == pytest.approx(expected[0, 5], abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_signals_and_rough_scores(model, seed):
    rng = np.random.default_rng(seed)
    cols, times = rng.integers(0, 45, 30), np.sort(rng.choice(SHOP.times[::150], 30))
    weights, profile = rng.choice([-2, 1, 1, 3], 30), rng.standard_normal(signals.WIDTH, np.float32)
    request = requests(model, SHOP.cols, SHOP.times)(cols, times, weights)
    ranker, live, sums = request.ranker, request.trends, ranking_twins.weightings(cols, times, weights, ITEMS)
    decayed = weights * 0.5 ** ((SHOP.times[-1] - times) / 60 / model.half_lives[-1])
    own = np.array([np.bincount(cols, each, ITEMS) for each in (weights, decayed)])

    rough = ranker.rough_scores(ranker.query(request.session, live), live)
    assert_allclose(rough, ranking_twins.rough_scores(ranker.arrays, sums, own, live.arrays), 5e-3, 1e-6)

    candidates, query = (
        rng.permutation(ITEMS)[:300],
        ranker.query(request.session._replace(profile=profile), live),
    )
    inputs = ranker.describe(query, live, candidates, 200, False)
    shares = live.arrays.counts[:-1] / live.arrays.totals[:-1, None]
    expected = np.vstack([ranking_twins.signals(ranker.arrays, sums, profile), shares, live.counts, own])
    assert_allclose(inputs[: signals.SIGNALS], expected[:, candidates], 1e-3, 1e-5)
    affinity = inputs[signals.AFFINITY + signals.WHOLE]
    relative = inputs[signals.SIGNALS + signals.AFFINITY + signals.WHOLE]
    assert_allclose(relative, np.clip(affinity / affinity[:200].max(), -2, 4), 1e-5)


def test_the_network():
    rng = np.random.default_rng(3)
    inputs, hidden, weights = (rng.standard_normal(shape, np.float32) for shape in ((9, 37), (8, 5), (2, 9)))
    bias, output, linear = (rng.standard_normal(size, np.float32) for size in (8, 8, 5))
    used, knees = np.array([0, 2, 3, 5, 8]), np.float32([1e-6, 0.01, 1, 3, 1e4])
    for name, arguments in (
        ("squash", (inputs, used, knees)),
        ("prior", (inputs, np.abs(weights), 2.5, inputs[1], 6.0)),
        ("forward", (inputs[:5], hidden, bias, output, linear)),
    ):
        assert_allclose(
            getattr(network, name)(*arguments), getattr(ranking_twins, name)(*arguments), atol=1e-4
        )


def test_the_last_steps_of_a_request():
    rng = np.random.default_rng(4)
    embeddings, cols = rng.standard_normal((50, 8), np.float32), rng.permutation(50)[:30]
    boosts = rng.choice(np.float32([0.1, 1, 9]), 50)
    for name, arguments in (
        ("log_likes", (embeddings, cols, 9 * rng.standard_normal(9), 0.5)),
        ("best_first", (cols, embeddings[:30, 0].copy(), 5, rng.random(30) < 0.3, boosts, 7)),
        ("best_first", (cols, embeddings[:30, 0].copy(), 5, rng.random(30) < 0.3, boosts[:0], 7)),
    ):
        assert_allclose(getattr(shortlist, name)(*arguments), getattr(ranking_twins, name)(*arguments), 1e-5)


@pytest.mark.parametrize("shows_repeats", [False, True])
def test_a_past_moment_gets_the_inputs_that_a_request_then_would_have(model, shows_repeats):
    order, ones = np.argsort(SHOP.rows, kind="stable"), np.ones(3000, np.float32)
    past = Past(
        SHOP.cols[order], SHOP.times[order], ones, ones, ones > 0, SHOP.cols, SHOP.times, np.arange(1, 3001)
    )
    moments = np.array([2500, 2600, 2999])
    places, firsts = np.argsort(order)[moments], SHOP.rows[order].searchsorted(SHOP.rows[moments])
    profiles = np.zeros((3, signals.WIDTH), np.float32)
    asked = Asked(
        np.c_[firsts, places],
        np.c_[places, places + 1],
        np.r_[2400, moments],
        np.full(3, shows_repeats),
        profiles,
    )
    start = requests(model, SHOP.cols[:2400], SHOP.times[:2400])([], [])
    live = start.trends.arrays, start.trends.half_lives, start.trends.reference
    found = find_candidates(start.ranker.arrays, past, asked, ones > 0, *live, (200, 32, 1000, 40), False)

    for q, (moment, known) in enumerate(zip(moments, asked.known, strict=True)):
        history = past.cols[slice(*known)], past.times[slice(*known)]
        request = requests(model, SHOP.cols[:moment], SHOP.times[:moment])(*history, None, shows_repeats)
        ranker, query = request.ranker, request.ranker.query(request.session, request.trends)
        hidden = np.isin(np.arange(ITEMS), history[0]) & (not shows_repeats)
        candidates = largest(ranker.rough_scores(query, request.trends), hidden, 200)[0]
        assert found.candidates[q].tolist() == candidates.tolist()
        assert_allclose(
            found.inputs[:, q],
            ranker.describe(query, request.trends, candidates, 32, shows_repeats),
            1e-4,
            1e-9,
        )
        assert found.gains[q].tolist() == (candidates == SHOP.cols[moment]).tolist()


def test_basket_neighbours_are_the_strongest_weighted_cooccurrences():
    log = tangled_log(
        *np.random.default_rng(5).integers([[20], [99]], size=(2, 2000), dtype=np.int32), SingleShard()
    )
    _, basket, sizes = np.unique(np.c_[log.rows, log.times], axis=0, return_inverse=True, return_counts=True)
    weights = log.weights * sizes[basket] ** -0.5 / np.mean(sizes[basket] ** -0.5)
    holds, weighs = np.zeros((2, len(sizes), 100))
    np.add.at(holds, (basket, log.cols), 1)
    np.add.at(weighs, (basket, log.cols), weights)
    expected = (
        holds.T @ weighs * np.outer(*((weighs.sum(axis=0) + 3) ** -e for e in SETTINGS.basket_exponents))
    )
    np.fill_diagonal(expected, 0)
    assert expected.any()
    assert_strongest(transitions.basket_neighbours(log, log.weights), expected)


def test_a_boost_reaches_past_the_candidates_and_pages_still_fit(model):
    request, boosts = requests(model, SHOP.cols, SHOP.times)([1], [START]), np.ones(ITEMS, np.float32)
    plain = request.top(ITEMS)[0]
    boosts[plain[-3:]], boosts[plain[:5]] = 1e9, 1e-9
    found, odds = request.top(ITEMS, None, boosts)
    assert len(plain) > SETTINGS.candidates
    assert (set(found[:3]), set(found[-5:]), sorted(found)) == (
        set(plain[-3:]),
        set(plain[:5]),
        sorted(plain),
    )
    assert (np.diff(odds) <= 0).all()
    assert request.top(10, None, boosts)[0].tolist() == found[:10].tolist()


def test_a_mask_of_rows_reaches_their_items_and_no_others():
    rng, outcomes, out = np.random.default_rng(6), np.float32([1, 7]), np.empty(99, np.float32)
    mask, rows = rng.random(20) < 0.8, rng.integers(-1, 25, 99)
    masks.choose_by_row(mask, rows, outcomes, out)
    assert out.tolist() == ranking_twins.choose_by_row(mask, rows, outcomes).tolist()
