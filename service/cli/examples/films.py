"""Generates the demo's films and ratings."""

import itertools
import math
import random
from dataclasses import dataclass

from service.cli.examples.rows import as_csv

VIEWERS = 600
GENRE_WORDS = {
    "Comedy": ("Wedding", "Lodger", "Holiday", "Uncle", "Picnic"),
    "Crime": ("Heist", "Witness", "Alibi", "Ransom", "Verdict"),
    "Horror": ("Cellar", "Haunting", "Crypt", "Seance", "Howl"),
    "Romance": ("Waltz", "Promise", "Serenade", "Courtship", "Embrace"),
    "Sci-Fi": ("Orbit", "Android", "Nebula", "Colony", "Signal"),
    "Western": ("Sheriff", "Canyon", "Outlaw", "Stagecoach", "Ranch"),
}
ADJECTIVES = (
    "Last",
    "Silent",
    "Crimson",
    "Second",
    "Distant",
    "Midnight",
    "Forgotten",
    "Golden",
    "Winter",
    "Hidden",
)


@dataclass(frozen=True)
class Film:
    id: str
    title: str
    year: int
    genres: list[str]
    quality: float
    popularity: float


def generate() -> tuple[bytes, bytes]:
    """Return the ratings and the films as CSV, the same every time."""
    rng = random.Random(0)
    films = _films(rng)
    ratings = [rating for number in range(VIEWERS) for rating in _ratings(f"u{number + 1}", films, rng)]
    described = ((film.id, film.title, film.year, "|".join(film.genres)) for film in films)
    return as_csv(("user", "item", "value"), ratings), as_csv(("item", "title", "year", "genres"), described)


def _films(rng: random.Random) -> list[Film]:
    films: list[Film] = []
    for genre, nouns in GENRE_WORDS.items():
        for adjective, noun in itertools.product(ADJECTIVES, nouns):
            genres = sorted({genre, rng.choice([genre] * 8 + list(GENRE_WORDS))})
            quality, year = rng.gauss(0, 0.4), rng.randint(1960, 2024)
            popularity = quality + rng.gauss(0, 0.7)
            films.append(
                Film(f"f{len(films) + 1}", f"The {adjective} {noun}", year, genres, quality, popularity)
            )
    return films


def _ratings(viewer: str, films: list[Film], rng: random.Random) -> list[tuple[str, str, float]]:
    """People mostly watch what is famous or to their taste, and rate it in half stars."""
    taste = {genre: rng.gauss(0, 0.7) for genre in GENRE_WORDS}
    recency_bias, generosity = rng.gauss(0, 0.3), rng.gauss(3.0, 0.3)
    liking = {
        film.id: sum(map(taste.__getitem__, film.genres)) / len(film.genres)
        + recency_bias * (film.year - 1992) / 20
        for film in films
    }
    watch_order = sorted(
        films, key=lambda film: rng.expovariate(math.exp(film.popularity + 1.5 * liking[film.id]))
    )
    ratings = []
    for film in watch_order[: rng.randint(15, 60)]:
        stars = generosity + film.quality + liking[film.id] + rng.gauss(0, 0.4)
        ratings.append((viewer, film.id, min(5.0, max(0.5, round(2 * stars) / 2))))
    return ratings
