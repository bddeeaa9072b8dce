"""Shared fixtures, and which tests `make test` leaves to `make test-slow`."""

from pathlib import Path

import pytest

pytest_plugins = ["tests.support.fixtures"]

SLOW = {
    "a Ray cluster": ["cluster/test_fits.py", "cluster/test_local.py"],
    "a browser": ["dashboard"],
    "many server starts": [
        "faults",
        "compatibility/test_upgrade.py",
        "deployment/test_compose.py",
        "deployment/test_install.py",
        "deployment/test_kernel_cache.py",
    ],
    "other tools": ["client/test_generated.py", "client/test_types.py"],
    "generated inputs": ["api/test_openapi.py", "ingest/test_properties.py", "solver/test_degenerate.py"],
    "real data sets": ["real", "ingest/test_real_files.py", "tables/test_real_tables.py"],
    "long fits": [
        "methods/test_recovery.py",
        "methods/test_restarts.py",
        "methods/test_shards.py",
        "tables/test_categories.py",
        "tables/test_draws.py",
        "tables/test_impute.py",
        "tables/test_general_rules.py",
    ],
}
"""Folders and modules, by what makes them slow."""


@pytest.hookimpl(tryfirst=True)  # Before `-m` selects by marker.
def pytest_collection_modifyitems(items):
    slow = [Path(__file__).parent / name for names in SLOW.values() for name in names]
    if missing := [str(path) for path in slow if not path.exists()]:
        raise pytest.UsageError(f"SLOW in tests/conftest.py names what does not exist: {', '.join(missing)}")
    for item in items:
        if any(item.path.is_relative_to(path) for path in slow):
            item.add_marker(pytest.mark.slow)
