"""Jobs, and the models and tables that they make."""

from datetime import datetime
from typing import Any, Literal

from pydantic import Field

from rankfill.replies.common import Page, Reply

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class Progress(Reply):
    stage: str
    iteration: int
    fraction: float = Field(description="From 0 to 1.")


class Step(Progress):
    train_rmse: float | None
    validation_rmse: float | None


class Validation(Reply):
    """Scores on ratings that were held out. Null where there were too few."""

    count: int
    rmse: float | None
    baseline_rmse: float | None = Field(description="Of a mean, and a bias for each user and item.")
    coverage: float | None = Field(description="The share of them inside their 90% interval.")
    coverage_by_group: dict[str, float] = Field(
        default={}, description="The same for `light_users` and `heavy_users`."
    )
    robust_rmse: float | None = Field(default=None, description="`rmse` without the gross errors.")
    robust_baseline_rmse: float | None = Field(default=None, description="The same for the baseline.")
    log_loss: float | None = Field(default=None, description="The mean negative log density of the values.")
    ndcg: float | None = Field(description="NDCG@10 of the suggestions.")
    popularity_ndcg: float | None = Field(description="NDCG@10 of the most-taken items.")
    recent_ndcg: float | None = Field(
        default=None, description="Of those most taken lately, if there is a clock."
    )
    repeat_ndcg: float | None = Field(
        default=None, description="Of each user's own most taken, if repeats are shown."
    )
    catalog_coverage: float | None = Field(
        default=None, description="The share of the items that were in any list."
    )
    questions: int = Field(default=0, description="How many lists were scored.")
    protocol: Literal["replay", "leave-last-out", "random"] | None = Field(
        default=None, description="What was held out for them."
    )
    carried_over: bool = Field(
        default=False, description="The ranking figures are an earlier fit's, whose scorer was kept."
    )


class FitResult(Reply):
    model: int
    method: str
    rank: int
    iterations: int
    warm_started: bool
    stop_reason: Literal["converged", "validation", "max_iterations", "stalled"]
    seconds: float
    engine: Literal["local", "ray"]
    shards: int
    train_rmse: float
    has_values: bool = Field(
        default=True, description="False for events or clicks alone, which have no error."
    )
    transform: Literal["none", "log"] = Field(
        default="none", description="What was done to the values to fit them."
    )
    validation: Validation
    outliers: int
    warnings: list[str]
    spectrum: list[float] = Field(description="Singular values of the low-rank part, largest first.")


class ImputationResult(Reply, json_schema_extra=None):
    """Also holds the held-out error of each column, and any suspected cells."""

    warnings: list[str]
    read_as: dict[str, Any]


class JobSummary(Reply):
    id: str
    kind: Literal["fit", "imputation"]
    dataset: str | None
    status: Status
    options: dict[str, Any] = Field(title="Chosen options")
    automatic: bool = Field(description="Queued by `auto_fit`.")
    progress: Progress
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    error: str | None
    error_code: str | None
    result: FitResult | ImputationResult | None = Field(union_mode="left_to_right")
    warnings: list[str] = Field(description="Why a queued job may not start, such as no live worker.")


class Job(JobSummary):
    history: list[Step] = Field(description="The errors step by step, thinned once there are many.")


class JobPage(Page):
    jobs: list[JobSummary]


class ModelVersion(FitResult):
    version: int
    active: bool
    revision: int = Field(description="The dataset's revision that it was fitted on.")
    created_at: datetime
    job: str
    options: dict[str, Any]
    users: int
    items: int
    ratings: int
    events: int = 0


class ModelPage(Page):
    active: int | None
    models: list[ModelVersion]
