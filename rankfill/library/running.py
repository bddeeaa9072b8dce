"""What a call into the service's code needs in a notebook: errors, warnings, a progress bar and Ctrl-C."""

import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from tqdm import tqdm

from rankfill.errors import InvalidInput, ServiceError
from rankfill.sources import given, json_of
from service.api.bodies import M, validated
from service.ingest import parse_json
from service.limits import Limits
from solver.report import OnStep, Step
from solver.types import InvalidProblem

T = TypeVar("T")

_SIZES = ("max_body_bytes", "max_cells", "max_feature_width", "max_pairs", "max_k")
LIMITS = Limits(**dict.fromkeys(_SIZES, 2**62))
"""Those on size protect a server from its callers, and here there is only one."""

_QUIET_SECONDS = 1.0
_ROUTE_ADVICE = re.compile(r"send the file to the dataset's \S+ route \(on the command line, --kind (\w+)\)")


class _Cancelled(Exception):
    pass


@contextmanager
def reading(what: str = "") -> Iterator[None]:
    """Faults of the input leave as `InvalidInput`, which says `what` was being read."""
    prefix = f"{what}: " if what else ""
    try:
        yield
    except InvalidProblem as error:
        raise InvalidInput("invalid_problem", f"{prefix}{error}") from None
    except ServiceError as error:
        if error.status not in InvalidInput.STATUSES:
            raise
        detail = _for_python(error.detail)
        raise InvalidInput(
            error.code, detail if detail.startswith(what) else prefix + detail, error.status
        ) from None


def checked(model: type[M], fields: Mapping[str, Any]) -> M:
    """By way of JSON, so that every value means what it would in a request."""
    with reading():
        return validated(model, parse_json(json_of(given(fields)), LIMITS))


def warn(texts: Iterable[str]) -> None:
    """Attributed to the first caller outside this package."""
    level, frame, ours = 1, sys._getframe(), str(Path(__file__).parent)
    while frame.f_back and frame.f_code.co_filename.startswith(ours):
        level, frame = level + 1, frame.f_back
    for text in texts:
        warnings.warn(_for_python(text), stacklevel=level)


def with_progress(work: Callable[[OnStep], T], shown: bool | None) -> T:
    """Run `work` in a thread, so that Ctrl-C is heard at once. The work then ends at its next step."""
    cancelled, latest = threading.Event(), Step("starting (the first fit compiles)", 0, 0.0)

    def on_step(step: Step) -> None:
        nonlocal latest
        latest = step
        if cancelled.is_set():
            raise _Cancelled

    if shown is None:
        shown = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    form = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"
    pool = ThreadPoolExecutor(1, "rankfill")
    try:
        with tqdm(
            total=1, bar_format=form, delay=_QUIET_SECONDS, miniters=0, leave=False, disable=not shown
        ) as bar:
            running = pool.submit(work, on_step)
            while not wait([running], 0.2).done:
                bar.set_description_str(latest.stage, refresh=False)
                bar.update(latest.fraction - bar.n)
        return running.result()
    finally:
        cancelled.set()
        pool.shutdown(wait=False)


def _for_python(text: str) -> str:
    return _ROUTE_ADVICE.sub(r"pass it as \1=", text)
