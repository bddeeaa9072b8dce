"""The imputer's tuning constants. None depends on the table, and none is an option.

Budgets count multiply-adds, never seconds, so that a result does not depend on the machine's speed.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    # Which models a table gets.
    min_sample: int = 8
    """Fewest cells or rows from which a correlation, a component or a set of weights is estimated."""
    min_width: int = 20
    """Fewer columns are too few to learn from as the rows of a transpose or of a sparse matrix."""
    sparse_below: float = 0.3
    """With a smaller fraction of its cells given, the ratings estimator can beat the dense models."""
    unit_ratio: float = 30
    """Columns whose magnitudes differ by more than this factor are taken to be in different units."""
    min_series_length: int = 50
    """Shorter rows can look smooth by chance, so their table is not transposed."""
    view_fraction: float = 0.05
    """A view of skewed or serial columns is worth its time when more than this fraction are such."""
    min_skewness: float = 0.7
    """Below it, a logarithm is too nearly linear over the column to add anything."""
    min_autocorrelation: tuple[float, float, float] = (4.5, 0.15, 0.6)
    """Standard errors that rule out chance, and the bounds on that limit for long and short columns."""
    period_peak: tuple[float, float] = (0.2, 0.15)
    """Least autocorrelation at a period, and least rise to it from a trough, which a trend lacks."""
    small_cells: int = 300
    """Up to this size, a table may have too few rows for the base models to find an exact relation."""
    spare_cells: int = 3
    """Cells beyond an exact fit's degrees of freedom. With fewer, small integers agree by chance."""

    # The base models. A prior's strength is the number of observations that it counts as.
    noise_prior: float = 4
    """Shrinks a column's noise towards the typical one, which thin columns need."""
    intercept_variance: float = 0.1
    """Least prior variance of a column's mean, since a thin column's sample mean is far off."""
    min_signal: float = 0.01
    """A factor with a lower signal-to-noise ratio, summed over columns, only costs time."""
    gaussian_prior: float = 3
    """Per column, of the factor model's covariance on the full one."""
    component_prior: tuple[float, float] = (0.4, 3)
    """Per column and fixed, of the pooled covariance on a mixture component's."""
    variance_floor: float = 0.15
    """Of a column's variance given the others. It keeps a component from collapsing onto a few values."""
    components: tuple[int, ...] = (12, 4, 28, 7, 18, 2, 40, 5, 10, 24)
    """Sizes of the mixtures, in the order in which the budget admits them. Averaging spares a choice."""
    neighbours: tuple[int, int] = (8, 40)
    """Few suit near repeats, and many suit noisy rows."""

    # Stacking and intervals.
    enough_held_out: int = 4000
    """Folds are added until this many cells are held out, which settles the weights."""
    weight_prior: float = 150
    """Of the whole table's errors on one column's weights, which would else overfit."""
    winsorise_at: float = 0.99
    """Quantile at which errors are capped, so that one wild cell does not choose the weights."""
    min_weight: float = 0.02
    """A base model with a lower mean weight is not worth the time of its final fit."""
    difficulty_edges: tuple[float, ...] = (1e-4, 0.02, 0.15)
    """Linear variances that part exact cells from ever harder ones, whose intervals err in other ways."""
    exact_error: float = 0.02
    """While exact cells are predicted this well, they are not stacked, which would blur their relation."""
    width_prior: float = 20
    """Of the whole table's interval width on one column's."""
    max_relative_error: float = 6
    """In mean errors. Caps what one cell adds to its column's interval width."""
    range_reach: float = 2
    """Deviations by which a fill may move back into its column's range: certain fills extrapolate."""

    # Suspects. A score is a leave-one-out residual in standard deviations.
    suspect_score: float = 5
    """Normal errors pass it once in two million cells."""
    gross_score: float = 25
    """Real tables have true cells nearly this far off, which a fit needs to see."""
    contamination: float = 0.005
    """With a larger fraction of cells at twice `suspect_score`, the suspects are errors and not a tail."""
    min_screened: int = 12
    """Fewer values give a column no robust scale."""
    max_leverage: float = 0.25
    """A row with more has a factor to itself, which can explain away its wrong cells."""

    # Time and memory.
    block_size: int = 1_000_000
    """Numbers in a temporary array."""
    training_size: tuple[int, int] = (12_000, 4_000_000)
    """Most rows and cells to learn from, so that time grows linearly with a larger table."""
    max_folds: tuple[int, int, int] = (8, 3, 2)
    """For a narrow table, a wider one, and one that needs `solver.fit`: each costs more per fold."""
    narrow: int = 40
    """Most columns of a table whose models are cheap at any number of rows."""
    full_covariance_width: tuple[int, int] = (100, 600)
    """Columns up to which a full covariance is always fitted, and is fitted if `gaussian_work` allows."""
    view_width: tuple[int, int] = (96, 192)
    """Most columns of a window view and of a context view, whose cost is quadratic in them."""
    feature_columns: int = 32
    """More row features than this are reduced to their principal components."""
    max_rank: int = 48
    """A step of the factor model costs the square of its rank for each cell."""
    factor_tolerance: float = 5e-3
    """Mean change of the log noise at which the factor model has converged."""
    em_steps: int = 7
    """For each mixture. Time is better spent on more mixtures than on converging one."""
    validation_mixtures: int = 3
    """Enough to weigh the mixtures' average against the other base models."""
    screening_rounds: int = 8
    """Most rounds of hiding suspects. Each finds one more in a row."""
    factor_work: float = 2e9
    """Budget for a step of the factor model, which limits its rank. A fit may take 25 times this."""
    gaussian_work: float = 4e10
    """Budget for a view's full covariance."""
    mixture_work: float = 1.2e10
    """Budget for a view's mixtures."""
    neighbour_work: float = 5e8
    """Budget for a view's nearest neighbours, in pairs of rows."""


SETTINGS = Settings()
