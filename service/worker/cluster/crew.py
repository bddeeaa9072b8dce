"""The actors of one job: starts them, answers their calls in lockstep, and replaces those that die.

The others wait where they are while a replacement reads its shard again and is given the journal's answers.
So no step is lost and the model is the same, and no method has to know how to save its state.
"""

import logging
import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from importlib.metadata import version
from typing import Any

import ray
from ray.exceptions import ObjectLostError, OutOfMemoryError, RayActorError, RayError

from service.errors import ServiceError
from service.worker.cluster.journal import Journal
from service.worker.cluster.member import Assignment, Member
from service.worker.cluster.relay import Call, answer, size_of
from service.worker.fitting import Fitted
from solver.report import OnStep

logger = logging.getLogger(__name__)

MOST_REBUILDS = 3
_DEATHS = (RayActorError, ObjectLostError, OutOfMemoryError)
_START_SECONDS = 600
"""Long enough to compile the kernels on a new node."""
_INLINE_BYTES = 100_000
_CHECK_SECONDS = 0.2


def node_cpus() -> list[int]:
    """The processors of each node that has any."""
    counts = [int(node["Resources"].get("CPU", 0)) for node in ray.nodes() if node["Alive"]]
    if not any(counts):
        raise ServiceError("ray_unavailable", "the Ray cluster has no node with a CPU; add one")
    return [count for count in counts if count]


class Crew:
    """`check` is called during every wait, and raises once the job is no longer wanted."""

    def __init__(self, size: int, check: Callable[[], None]) -> None:
        cpus = node_cpus()
        self._threads = max(1, min(sum(cpus) // size, *cpus))
        self._check = check
        self.rebuilds: Counter[int] = Counter()
        self._actors = [self._spawn() for _ in range(size)]
        self._ready = [actor.describe.remote() for actor in self._actors]

    def wait_until_ready(self) -> None:
        for member in range(len(self._actors)):
            while True:
                try:
                    self._greet(member)
                    break
                except _DEATHS as death:
                    self._replace(member, death)

    def fit(self, assign: Callable[[int], Assignment], on_step: OnStep) -> list[Fitted]:
        """Each member's result. `assign` makes a member's assignment, and must make the same one again."""
        traffic, steps = 0, 0
        with closing(Journal()) as journal:
            pending = [actor.begin.remote(assign(member)) for member, actor in enumerate(self._actors)]
            while True:
                calls = self._collect(pending, assign, journal)
                for step in calls[0].steps:
                    steps = step.iteration
                    on_step(step)
                if calls[0].kind == "result":
                    break
                reply = answer(calls)
                traffic += sum(size_of(call.part) + size_of(reply) for call in calls)
                del calls  # Frees their places in the object store for the next ones.
                shared = ray.put(reply) if size_of(reply) > _INLINE_BYTES else reply
                pending = [actor.resume.remote(shared) for actor in self._actors]
                journal.add(reply)
            figures = {"steps": steps, "calls": journal.count, "traffic": traffic, "journal": journal.size}
        logger.info("shards fitted", extra={**figures, "actors": self._describe()})
        return [call.part for call in calls]

    def close(self) -> None:
        for actor in self._actors:
            ray.kill(actor)

    def _spawn(self) -> Any:
        # A sliver of a CPU keeps an actor off nodes that have none. Whole ones could leave two jobs each
        # holding half of what it needs, or a replacement with nowhere to go.
        return ray.remote(Member).options(num_cpus=0.01, scheduling_strategy="SPREAD").remote(self._threads)

    def _greet(self, member: int) -> None:
        about = self._get(self._ready[member], _START_SECONDS)
        if about["version"] != (ours := version("rankfill")):
            detail = f"the Ray node {about['host']} has rankfill {about['version']}; install {ours} there"
            raise ServiceError("ray_unavailable", detail)
        logger.info("shard ready", extra={"shard": member, "host": about["host"], "actor_pid": about["pid"]})

    def _collect(
        self, pending: list[Any], assign: Callable[[int], Assignment], journal: Journal
    ) -> list[Call]:
        calls = []
        for member, promise in enumerate(pending):
            try:
                call = self._get(promise)
            except _DEATHS as death:
                call = self._rebuild(member, death, assign(member), journal)
            calls.append(_unless_failed(call))
        if len({call.form for call in calls}) > 1:
            raise ServiceError(
                "shards_disagree",
                "the shards fell out of step; give every Ray node the same kind of processor, "
                "and the same versions of rankfill's dependencies",
            )
        return calls

    def _rebuild(self, member: int, death: Exception, assignment: Assignment, journal: Journal) -> Call:
        """Return the call that the dead member would have made next."""
        while True:
            actor = self._replace(member, death)
            try:
                self._greet(member)
                call: Call = self._get(actor.begin.remote(assignment))
                for reply in journal:
                    if _unless_failed(call).kind == "result":
                        break
                    call = self._get(actor.resume.remote(reply))
            except _DEATHS as error:
                death = error
            else:
                logger.info("shard caught up", extra={"shard": member, "calls": journal.count})
                return call

    def _replace(self, member: int, death: Exception) -> Any:
        logger.warning("a shard's actor died", extra={"shard": member, "cause": str(death)})
        if self.rebuilds[member] == MOST_REBUILDS:
            raise ServiceError(
                "shard_lost",
                f"the actor of shard {member} died {MOST_REBUILDS + 1} times, most often for lack of memory, "
                f"or of rankfill[ray] on its node. Ray said: {str(death).strip().splitlines()[-1]}",
            )
        self.rebuilds[member] += 1
        ray.kill(self._actors[member])
        actor = self._actors[member] = self._spawn()
        self._ready[member] = actor.describe.remote()
        return actor

    def _describe(self) -> list[dict[str, Any]]:
        try:
            return [self._get(actor.describe.remote()) for actor in self._actors]
        except RayError:
            return []  # The results are in, and are worth more than a line in the log.

    def _get(self, promise: Any, seconds: float = float("inf")) -> Any:
        deadline = time.monotonic() + seconds
        while True:
            self._check()
            try:
                return ray.get(promise, timeout=_CHECK_SECONDS)
            except TimeoutError:
                if time.monotonic() > deadline:
                    detail = f"Ray started no actor in {seconds:g} seconds; its cluster may have no free CPU"
                    raise ServiceError("ray_unavailable", detail) from None


def _unless_failed(call: Call) -> Call:
    if call.kind == "error":
        raise call.part
    return call
