"""The default estimator's constants. They are the same for all data; `benchmarks.ablations` varies them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Initialisation:
    """What a start assumes, for values of unit variance."""

    factor_size: float
    prior_variance: float
    noise_variance: float


@dataclass(frozen=True)
class Settings:
    fewest_to_validate: int = 200
    """With fewer entries, a tenth of them is too few to choose anything by."""
    most_held_out: int = 50_000
    """More would cost training data and time, and hardly sharpen a score."""
    loss_cap: float = 3.0
    """On each held-out error, in deviations of the values, so that gross ones cannot steer the selection."""

    pattern_rank: int = 32
    """Singular vectors of who rated what, as features of the prior. More overfit."""
    pattern_bands: tuple[int, ...] = (4, 12)
    """Where those vectors are split into groups with their own ridge, since the first say most."""
    first_ridge: float = 10.0
    """On each group of prior features, until the evidence sets it."""

    ranks: tuple[int, ...] = (7, 15, 23, 31, 47, 63)
    """One below a multiple of 8, so that factors plus bias fill whole SIMD registers."""
    first_rank_degrees: tuple[int, ...] = (3, 40)
    """The entries per row and column from which the search starts at the second rank, and at the third."""
    rank_review_steps: int = 3
    """A new direction needs this many steps to show its strength."""
    faint_direction: float = 3e-4
    """A direction that explains less than this fraction of the noise variance only costs time."""
    strong_direction: float = 2e-3
    """If even the weakest explains this much, there may be more, and the rank grows."""

    high_noise: Initialisation = Initialisation(0.25, 0.15, 0.6)
    """Suits ratings, which are mostly noise. With few entries a row, it can shrink real factors away."""
    low_noise: Initialisation = Initialisation(0.5, 0.5, 0.03)
    """The second start, which finds those factors."""
    cheap_entries: int = 10_000
    """With fewer entries, the second start costs so little that it is always tried."""
    second_start_margins: tuple[float, float] = (0.97, 0.3)
    """It overfits more, so it must bring the validation loss, or else the noise, down to this fraction."""

    coupling: float = 0.5
    """Of rows and columns in the Gauss-Newton step. 0 is alternating least squares."""
    max_steps: int = 40
    tolerance: float = 3e-4
    patience: int = 2
    """Selection ends when the last `patience` steps gained less than `tolerance` each, relatively."""
    finishing_steps: int = 2
    """On all the entries, after the selection."""

    outlier_limits: tuple[float, float] = (3.0, 5.0)
    """In predicted deviations: for a value off the scale, and for a continuous one on it."""

    refit_drift: float = 0.1
    """The fraction of entries that may come or go before everything is selected again."""
    refit_loss: float = 1.02
    """So it is if the validation loss grows by more than this factor."""


SETTINGS = Settings()
