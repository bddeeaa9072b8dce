"""Jobs, and the models and tables that they make."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, StrictBool
from pydantic_core import to_json

from service.api.schemas.common import NOT_BOOLEAN, Page, PageQuery, Strict
from service.fit_options import fit_options_model
from service.imputation import ImputeOptions
from service.ingest import ReadOptions
from service.placement import MOST_SHARDS, Engine
from solver.report import StopReason

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
_FINGERPRINTED = (
    "method",
    "rank",
    "regularization",
    "outliers",
    "warm_start",
    "max_iterations",
    "tolerance",
    "seed",
    "variant",
    "engine",
    "shards",
)
"""A stored idempotency fingerprint has these fields in this order, then any others that are not default."""


class JobOptions(fit_options_model(Strict, NOT_BOOLEAN, check_minimum=True)):  # type: ignore[misc]
    model_config = ConfigDict(json_schema_extra={"examples": [{}, {"method": "gnmr", "rank": 2}]})

    warm_start: StrictBool = Field(default=True, description="Start from the active model.")
    engine: Engine = Field(
        default="auto", description="`auto` uses Ray if the fit is too large for a worker."
    )
    shards: Annotated[int, Field(ge=1, le=MOST_SHARDS), NOT_BOOLEAN] | None = Field(
        default=None, description="How many Ray actors share the users, if the fit runs on Ray."
    )

    def fingerprint(self) -> bytes:
        return to_json(
            {name: getattr(self, name) for name in _FINGERPRINTED} | self.model_dump(exclude_defaults=True)
        )


class ImputeQuery(ReadOptions, ImputeOptions):
    pass


class TableIn(ImputeOptions):
    model_config = ConfigDict(extra="allow")

    values: list[list[float | None]] = Field(examples=[[[1, 2, 3], [2, None, 6], [3, 6, None], [4, 8, 12]]])


class Progress(BaseModel):
    stage: str
    iteration: int
    fraction: float = Field(description="From 0 to 1.")


class Step(Progress):
    train_rmse: float | None
    validation_rmse: float | None


class Validation(BaseModel):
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


class FitResult(BaseModel):
    model: int
    method: str
    rank: int
    iterations: int
    warm_started: bool
    stop_reason: StopReason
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


class ImputationResult(BaseModel, extra="allow"):
    """Also holds the held-out error of each column, and any suspected cells."""

    warnings: list[str]
    read_as: dict[str, Any]


class JobSummary(BaseModel):
    id: str
    kind: Literal["fit", "imputation"]
    dataset: str | None
    status: Status
    options: dict[str, Any]
    automatic: bool = Field(description="Queued by `auto_fit`.")
    progress: Progress
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    error: str | None
    error_code: str | None
    result: FitResult | ImputationResult | None
    warnings: list[str] = Field(description="Why a queued job may not start, such as no live worker.")


class Job(JobSummary):
    history: list[Step] = Field(description="The errors step by step, thinned once there are many.")


class JobsQuery(PageQuery):
    limit: int = Field(default=100, ge=1, le=1000, description="The most entries in this page.")
    dataset: str | None = None
    status: Status | None = None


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
