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
    series_roughness: float = 0.8
    """A category parts the rows into series if the squared steps within it average this fraction of all."""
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

    # Categories, and the regressions of one column on the others.
    min_recurring: float = 0.2
    """A frame's text is ids or free text if a smaller fraction of its cells have a value that recurs."""
    min_level_share: float = 0.01
    """A rarer level gets no indicator. It acts through the mean of its rows."""
    indicators_per_column: int = 8
    max_indicators: int = 48
    """For the regressions and the draws, whose Gaussians cost the square of it for each row."""
    view_indicators: int = 12
    """For the mixtures, which cost many times that."""
    shared_budget: float = 0.1
    """The fraction of their budgets that the unordered views get where regressions do most of the work."""
    max_inputs: int = 64
    input_prior: float = 0.1
    """Per column, of independence on the Gaussian that completes a regression's inputs."""
    input_steps: int = 4
    """Of EM for that Gaussian."""
    encoding_folds: int = 5
    """A row's level mean comes from the other folds."""
    backfitting_rounds: int = 4
    discriminant_prior: float = 5
    """Of independence on the covariance within a level."""
    trees: tuple[int, int] = (12, 40)
    """To validate with, and to fill with. A short table, whose trees are cheap, gets twice as many."""
    split_candidates: float = 2.2
    """Each split chooses among this many times the square root of the number of inputs."""
    min_split: int = 4
    """Smaller nodes are leaves."""
    tree_rows: tuple[int, int] = (500, 3000)
    """A tree grows on two fifths of the rows, within these limits. Its leaves then average all the rows."""
    target_width: int = 8
    """The trees split on a projection of a category that has more levels."""
    candidate_levels: int = 32
    """Most levels to which a base model gives a cell any probability."""
    kernel_rows: tuple[int, int] = (600, 1000)
    """Most rows in a Gaussian process, to validate with and to fill with. It costs their cube.
    Under ten columns get up to 1.6 times as many."""
    kernel_search_rows: int = 200
    kernel_lengths: tuple[float, ...] = (1.0, 3.0, 9.0)
    kernel_noises: tuple[float, ...] = (0.0003, 0.003, 0.03, 0.2, 1.5)
    """Relative to the variance of the signal."""
    vote_columns: int = 10
    """The most important ones, on which rows are compared for a vote."""
    unknown_gap: float = 0.2
    """The weight of a column in which one of two rows has a hole."""
    vote_power: float = 10
    """A row's vote falls with this power of its distance."""
    level_error_floor: float = 0.1
    """A Brier score added to every base model's total."""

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
    notable_reach: float = 0.1
    """Of a column's range. A fill further outside it gets a warning."""

    # Suspects. A score is a leave-one-out residual in standard deviations.
    suspect_score: float = 5
    """Normal errors pass it once in two million cells."""
    gross_score: float = 25
    """Real tables have true cells nearly this far off, which a fit needs to see."""
    contamination: float = 0.005
    """With a larger fraction of cells at twice `suspect_score`, the suspects are errors and not a tail."""
    min_screened: int = 12
    """Fewer values give a column no robust scale."""
    min_group: int = 3
    """Fewer suspects that agree may be one mistake made twice."""
    group_gap: float = 0.25
    """Suspects agree if they differ by less than this fraction of their distance from the expected value."""
    copy_correlation: float = 0.98
    """A feature that follows a column so closely, and is blank in its holes, was made from it."""
    max_leverage: float = 0.25
    """A row with more has a factor to itself, which can explain away its wrong cells."""

    # Time and memory.
    block_size: int = 1_000_000
    """Numbers in a temporary array."""
    training_size: tuple[int, int] = (12_000, 4_000_000)
    """Most rows and cells to learn from, so that time grows linearly with a larger table."""
    regression_rows: tuple[int, int] = (6000, 60_000)
    rows_per_level: int = 12
    """A regression learns from so many rows for each level of a category, within `regression_rows`."""
    moment_rows: int = 3000
    """Enough for the correlations between columns."""
    max_folds: tuple[int, int, int] = (8, 3, 2)
    """For a narrow table, a wider one, and one that needs `solver.fit`: each costs more per fold."""
    regression_folds: int = 40
    """Most folds times columns with regressions, though a table always gets two folds if it needs them."""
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
