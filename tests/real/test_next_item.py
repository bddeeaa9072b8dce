"""What users take next in the real logs, through a real server with default options."""

import numpy as np
import pytest

from benchmarks.lists import basket_completion
from benchmarks.logs import LOGS
from benchmarks.next_item import replayed
from tests.support.datasets import real_data


@pytest.mark.parametrize(("name", "least"), [("deskdrop", 0.575), ("beauty-ids", 0.06)])
def test_lists_are_good_and_the_report_foretells_it(service, name, least):
    real_data(f"events/{LOGS[name].folder}")
    gains, reported = replayed(service, LOGS[name])
    assert np.mean(gains) >= least
    assert 0.75 <= np.mean(reported) / np.mean(gains) <= 1.33


def test_related_completes_baskets(service):
    real_data("events")
    assert basket_completion(service, peers=False)["related"] >= 0.29
