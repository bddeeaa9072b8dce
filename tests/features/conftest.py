import pytest

from tests.ingest.reading import FILMS, features


@pytest.fixture(scope="module")
def films():
    return features(FILMS)
