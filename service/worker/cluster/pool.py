"""The actors of one job: starts them, serves their collective calls in lockstep, and replaces those that die.

The others wait while a replacement reads its shard again and catches up from the replay log.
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

from rankfill.errors import ServiceError
from service.worker.cluster.actor import Assignment, ShardActor
from service.worker.cluster.communicator import Call, combine, size_of
from service.worker.cluster.replay_log import ReplayLog
from service.worker.fitting import Fitted
from solver.report import OnStep

logger = logging.getLogger(__name__)

MAX_REBUILDS = 3
_ACTOR_FAILURES = (RayActorError, ObjectLostError, OutOfMemoryError)
_START_SECONDS = 600
"""Long enough to compile the kernels on a new node."""
_INLINE_BYTES = 100_000
_CHECK_SECONDS = 0.2


def node_cpus() -> list[int]:
    """The CPU count of each live node that has CPUs."""
    counts = [int(node["Resources"].get("CPU", 0)) for node in ray.nodes() if node["Alive"]]
    if not any(counts):
        raise ServiceError("ray_unavailable", "the Ray cluster has no node with a CPU; add one")
    return [count for count in counts if count]


class ActorPool:
    """`check` is called during every wait, and raises once the job is no longer wanted."""

    def __init__(self, size: int, check: Callable[[], None]) -> None:
        cpus = node_cpus()
        self._threads = max(1, min(sum(cpus) // size, *cpus))
        self._check = check
        self.rebuilds: Counter[int] = Counter()
        self._actors = [self._spawn() for _ in range(size)]
        self._ready = [actor.describe.remote() for actor in self._actors]

    def wait_until_ready(self) -> None:
        for shard in range(len(self._actors)):
            while True:
                try:
                    self._wait_for_start(shard)
                    break
                except _ACTOR_FAILURES as death:
                    self._replace(shard, death)

    def fit(self, assign: Callable[[int], Assignment], on_step: OnStep) -> list[Fitted]:
        """Each shard's result. `assign` must give the same assignment each time it is called for a shard."""
        traffic, steps = 0, 0
        with closing(ReplayLog()) as replay_log:
            pending = [actor.begin.remote(assign(shard)) for shard, actor in enumerate(self._actors)]
            while True:
                calls = self._collect(pending, assign, replay_log)
                for step in calls[0].steps:
                    steps = step.iteration
                    on_step(step)
                if calls[0].kind == "result":
                    break
                reply = combine(calls)
                traffic += sum(size_of(call.part) + size_of(reply) for call in calls)
                del calls  # Frees their places in the object store for the next ones.
                shared = ray.put(reply) if size_of(reply) > _INLINE_BYTES else reply
                pending = [actor.resume.remote(shared) for actor in self._actors]
                replay_log.add(reply)
            figures = {
                "steps": steps,
                "calls": replay_log.count,
                "traffic": traffic,
                "journal": replay_log.size,  # The field's name in released logs.
            }
        logger.info("shards fitted", extra={**figures, "actors": self._describe()})
        return [call.part for call in calls]

    def close(self) -> None:
        for actor in self._actors:
            ray.kill(actor)

    def _spawn(self) -> Any:
        # Reserving a fraction of a CPU keeps an actor off nodes that have none. Reserving whole CPUs could
        # deadlock two jobs that each hold half of what they need, or leave no room for a replacement.
        return (
            ray.remote(ShardActor).options(num_cpus=0.01, scheduling_strategy="SPREAD").remote(self._threads)
        )

    def _wait_for_start(self, shard: int) -> None:
        about = self._get(self._ready[shard], _START_SECONDS)
        if about["version"] != (ours := version("rankfill")):
            detail = f"the Ray node {about['host']} has rankfill {about['version']}; install {ours} there"
            raise ServiceError("ray_unavailable", detail)
        logger.info("shard ready", extra={"shard": shard, "host": about["host"], "actor_pid": about["pid"]})

    def _collect(
        self, pending: list[Any], assign: Callable[[int], Assignment], replay_log: ReplayLog
    ) -> list[Call]:
        calls = []
        for shard, ref in enumerate(pending):
            try:
                call = self._get(ref)
            except _ACTOR_FAILURES as death:
                call = self._rebuild(shard, death, assign(shard), replay_log)
            calls.append(_unless_failed(call))
        if len({call.signature for call in calls}) > 1:
            raise ServiceError(
                "shards_disagree",
                "the shards fell out of step; give every Ray node the same kind of processor, "
                "and the same versions of rankfill's dependencies",
            )
        return calls

    def _rebuild(self, shard: int, death: Exception, assignment: Assignment, replay_log: ReplayLog) -> Call:
        """Return the call that the dead actor would have made next."""
        while True:
            actor = self._replace(shard, death)
            try:
                self._wait_for_start(shard)
                call: Call = self._get(actor.begin.remote(assignment))
                for reply in replay_log:
                    if _unless_failed(call).kind == "result":
                        break
                    call = self._get(actor.resume.remote(reply))
            except _ACTOR_FAILURES as error:
                death = error
            else:
                logger.info("shard caught up", extra={"shard": shard, "calls": replay_log.count})
                return call

    def _replace(self, shard: int, death: Exception) -> Any:
        logger.warning("a shard's actor died", extra={"shard": shard, "cause": str(death)})
        if self.rebuilds[shard] == MAX_REBUILDS:
            raise ServiceError(
                "shard_lost",
                f"the actor of shard {shard} died {MAX_REBUILDS + 1} times, most often for lack of memory, "
                f"or of rankfill[ray] on its node. Ray said: {str(death).strip().splitlines()[-1]}",
            )
        self.rebuilds[shard] += 1
        ray.kill(self._actors[shard])
        actor = self._actors[shard] = self._spawn()
        self._ready[shard] = actor.describe.remote()
        return actor

    def _describe(self) -> list[dict[str, Any]]:
        try:
            return [self._get(actor.describe.remote()) for actor in self._actors]
        except RayError:
            return []  # This is only for the log, and must not fail a finished fit.

    def _get(self, ref: Any, seconds: float = float("inf")) -> Any:
        deadline = time.monotonic() + seconds
        while True:
            self._check()
            try:
                return ray.get(ref, timeout=_CHECK_SECONDS)
            except TimeoutError:
                if time.monotonic() > deadline:
                    detail = f"Ray started no actor in {seconds:g} seconds; its cluster may have no free CPU"
                    raise ServiceError("ray_unavailable", detail) from None


def _unless_failed(call: Call) -> Call:
    if call.kind == "error":
        raise call.part
    return call
