"""The name under which each dataclass field of a model is stored. A stored name never changes.

To rename a class or a field, rename its key here. A new field must be optional, so that older models load.
"""


def _names(*unchanged: str, **renamed: str) -> dict[str, str]:
    return {name: name for name in unchanged} | renamed


STORED_NAMES = {
    "Model": _names(
        *("method", "centre", "unit", "sides", "row_prior", "outliers", "error_bars", "ranking", "relevance"),
        *("value_range", "transform", "implicit", "warm"),
        cold_start="newcomers",
    ),
    "Side": _names(
        *("degrees", "noise", "fallback", "from_features"),
        embeddings="lines",
        variance="doubt",
        fallback_variance="fallback_doubt",
        features_variance="features_doubt",
    ),
    "RowPrior": _names(
        "precision", "base", "per_degree", "pattern", "given", "col_covariances", "screen", "span"
    ),
    "RowScreen": _names("low", "high", "deviation", "limit", "adaptive"),
    "LogTransform": _names("offset"),
    "ErrorBars": _names("noise", "inflation", "levels", "stretches", "col_moments", "tilt"),
    "Tilt": _names("slope", "typical"),
    "ColdStartCorrection": _names("row_shifts", "weights", is_cold="described", residuals="gaps"),
    "Outliers": _names("rows", "cols", "values", "expected"),
    "FeatureMap": _names("basis", "weights", "intercept"),
    "FeatureBasis": _names("knots", "matrix", "offset", "groups", "limit", spline_columns="curved"),
    "RankingModel": _names(
        *("reading", "tables", "baskets", "tokenisers", "item_tokens", "half_lives"),
        *("scorer", "like_exponent", "scores", "provenance"),
    ),
    "Reading": _names("dislike_below", "like_threshold", "are_counts", "horizon"),
    "ItemTables": _names("after", "before", "embeddings", "inverse_gram", "facts", "profiles", "row_factors"),
    "Quantised": _names("codes", "scales"),
    "Tokeniser": _names("indicators", "numbers", "knots", "embedded", "centre", "landmarks", "kept", "idf"),
    "Scorer": _names("used", "knees", "hidden", "bias", "output", "linear"),
    "RankingScores": _names(
        "protocol", "questions", "ndcg", "popularity_ndcg", "recent_ndcg", "repeat_ndcg", "catalog_coverage"
    ),
    "Provenance": _names("conditions", "interactions", "newest", "drift"),
    "Relevance": _names("row_factors", "col_factors", "ridge", "graph", "blend", "threshold"),
    "Graph": _names("indptr", "index", "weight"),
    "Blend": _names(
        "affinity",
        "popularity",
        "popularity_fade",
        knn="nearness",
        popularity_exponent="tilt",
        like_exponent="power",
    ),
    # The default estimator's warm-start state, inside `Model.warm`.
    "WarmState": _names(
        *("centre", "unit", "noise", "bases", "pattern_axes", "row_noise", "cols"),
        selection="selected",
        row_prior="prior_of_rows",
        row_scales="row_spreads",
    ),
    "Selection": _names("finished", "drift", "loss", held_fraction="share", options="settings"),
    "SideState": _names("prior", "noise", embeddings="lines", scales="spreads", variance="doubt"),
    "Prior": _names("weights", "ridges", "covariance"),
}
