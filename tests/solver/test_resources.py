"""A fit keeps to the cores and the memory that its process has."""

import multiprocessing
import os
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

from solver import Options, Problem, fit
from solver.kernels import machine, threads
from solver.memory import FitSize, estimate_memory, memory_limit, rank_limit

GB = 10**9


def random_ratings(shape, count, **given):
    rng = np.random.default_rng(0)
    return Problem(*rng.integers(0, shape, (count, 2)).T, rng.integers(1, 6, count), shape, **given)


def peak_of(problem, options):
    fit(random_ratings((40, 30), 400), options)  # Loading the kernels is no part of it.
    tracemalloc.start()
    fit(problem, options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@pytest.mark.parametrize(
    ("listed", "files", "cores", "memory"),
    [
        ("0::/", {"cpu.max": "150000 100000", "memory.max": "1000"}, 2, 1000),
        ("0::/", {"cpu.max": "5000 100000", "memory.max": "max"}, 1, None),
        ("0::/", {"cpu.max": "max 100000"}, 64, None),
        (
            "0::/a/b",
            {"a/b/cpu.max": "800000 100000", "a/cpu.max": "300000 100000", "a/b/memory.max": "7"},
            3,
            7,
        ),
        (
            "4:memory:/docker/1\n2:cpu,cpuacct:/docker/1",
            {
                "cpu/cpu.cfs_quota_us": "400000",
                "cpu/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "9",
            },
            4,
            9,
        ),
        ("2:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64, None),
    ],
)
def test_the_limits_of_a_control_group_count(listed, files, cores, memory, tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    unlimited = machine.usable_memory()
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": listed, **named}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert (machine.usable_cores(), machine.usable_memory()) == (cores, memory or unlimited)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_process_that_has_fitted_with_threads_can_fork_and_fit(monkeypatch):
    monkeypatch.setattr(threads, "_threads", 2)
    arguments = random_ratings((1000, 300), 20_000), Options(max_iterations=2)
    here = fit(*arguments).report.train_rmse
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(fit, arguments).get(120).report.train_rmse == pytest.approx(here)


def test_the_estimate_holds_with_many_threads(monkeypatch):
    monkeypatch.setattr(threads, "_threads", 64)
    shape, count, options = (1000, 6000), 60_000, Options(rank=23, max_iterations=2)
    assert peak_of(random_ratings(shape, count), options) < estimate_memory(shape, count, options)


def test_the_estimate_holds_with_wide_features():
    shape, count, width, options = (200, 1500), 3000, 1200, Options(method="gnimc", rank=2, max_iterations=2)
    tags = sp.csr_array(np.random.default_rng(1).random((shape[1], width)) < 0.005)
    peak = peak_of(random_ratings(shape, count, col_features=tags), options)
    assert peak < estimate_memory(shape, count, options, (0, width)) < 3 * peak


def test_millions_of_users_get_the_rank_that_memory_allows():
    size, highest = FitSize((2_000_000, 100_000), 50_000_000, "auto", (0, 0)), []
    for memory in (10 * GB, 24 * GB, 256 * GB):
        with memory_limit(memory):
            highest.append(size.affordable_ranks()[-1])
    assert highest == [7, 23, 63]
    with memory_limit(64 * GB):
        assert rank_limit(Problem([0], [0], [1.0], (2_000_000, 100)), Options()) > 7


@pytest.mark.parametrize("method", ["auto", "gnmr"])
def test_a_rank_that_memory_limited_comes_with_a_warning(method):
    rng = np.random.default_rng(2)
    matrix = rng.normal(size=(150, 12)) @ rng.normal(size=(12, 100)) + 0.5 * rng.normal(size=(150, 100))
    rows, cols = np.nonzero(rng.random(matrix.shape) < 0.6)
    problem, options = Problem(rows, cols, matrix[rows, cols]), Options(method=method)
    free = fit(problem, options)
    with memory_limit(estimate_memory(matrix.shape, len(rows), Options(method=method, rank=7))):
        assert estimate_memory(matrix.shape, len(rows), options) == FitSize(
            matrix.shape, len(rows), method, (0, 0)
        ).peak(7)
        limited = [fit(problem, options, warm=warm).report for warm in (None, free.model)]
    assert free.report.rank >= 12
    assert not any("Memory" in warning for warning in free.report.warnings)
    for report in limited:
        assert report.rank == 7
        assert "Memory limited the automatic rank to 7" in report.warnings[-1]
