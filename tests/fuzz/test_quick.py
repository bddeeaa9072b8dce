"""A short, seeded run of each fuzz target. `make fuzz` searches for longer, guided by coverage."""

import random

import pytest

from tests.fuzz.backups import backup_target
from tests.fuzz.mutation import mutate, split_name
from tests.fuzz.run import NAMES
from tests.fuzz.uploads import TARGETS

RUNS = 50


@pytest.mark.parametrize("name", NAMES)
def test_a_changed_sample_gives_a_sound_result_or_a_clear_refusal(name, store):
    target, samples = TARGETS.get(name) or backup_target(store)
    rng = random.Random(name)
    inputs = [part + mutate(rest, rng) for part, rest in map(split_name, rng.choices(samples, k=RUNS))]
    assert {target(data) for data in inputs} == {True, False}, "some should be read, and some refused"
