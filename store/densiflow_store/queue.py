"""What Redis holds about unfinished jobs: the RQ queue, leases and live progress.

All of it is disposable. A lease is a key that the process of a task keeps renewing.

An entry in the queue is a turn for a job, in which a worker takes one of its tasks. Whoever takes
a part queues the job's next turn, at the back: so every idle worker joins in, and a job that
arrives waits behind one part of each long job, and not behind all of them.
"""

import re
import secrets
from contextlib import suppress
from typing import Any

import rq
from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.exceptions import ReadOnlyError, ResponseError
from redis.retry import Retry
from rq.job import Job
from rq.serializers import JSONSerializer

from densiflow_store.errors import SettingsError
from densiflow_store.records import Problem, Progress

QUEUE_NAME = "densiflow"
RUN_JOB = "densiflow_worker.attempt.run"
LEASE_SECONDS = 10
_OLDEST_SERVER = (6, 2)  # RQ's own floor, and the first with GETEX
_ROLL_CALL_SECONDS = 12
_TROUBLE_SECONDS = 86_400
DURATION_BUCKETS = (0.5, 2.0, 10.0, 60.0, 300.0, 1800.0, float("inf"))


def connect(url: str, *, timeout: float = 2.0) -> Redis:
    """One immediate retry replaces a connection that a restart closed, or that a failover left
    with a replica; an outage fails fast."""
    return Redis.from_url(
        url,
        socket_timeout=timeout,
        socket_connect_timeout=1,
        retry=Retry(NoBackoff(), 1),
        retry_on_error=[ReadOnlyError],
    )


def check_server(redis: Redis) -> None:
    """Refuse a server that cannot hold the queue. One that is down raises `RedisError`."""
    try:
        about: Any = redis.info()
    except ResponseError as error:
        if "cluster" not in str(error):  # a cluster has no databases to select
            return  # INFO may be forbidden
        about = {"cluster_enabled": 1}
    mode = about.get("redis_mode") or about.get("server_mode")
    if about.get("cluster_enabled") or mode in ("cluster", "sentinel"):
        raise SettingsError(
            f"DENSIFLOW_REDIS_URL names a {'sentinel' if mode == 'sentinel' else 'cluster'}, "
            "which cannot hold the queue. Give the address of a single primary."
        )
    version = str(about.get("redis_version", ""))
    if () < tuple(map(int, re.findall(r"\d+", version))) < _OLDEST_SERVER:
        raise SettingsError(
            f"The Redis server is version {version}. Use Redis 6.2 or later, or Valkey."
        )


class AllowedJob(Job):
    """RQ would import and call any name that it finds in Redis."""

    @property
    def func(self) -> Any:
        if self.func_name != RUN_JOB or self.instance is not None:
            raise PermissionError(f"{self.func_name!r} is not a job function")
        return super().func

    success_callback = failure_callback = stopped_callback = property(lambda _: None)

    def send_webhooks(self, *_args: Any, **_options: Any) -> None:
        pass


class Queue:
    def __init__(self, redis: Redis) -> None:
        self.redis = redis
        self.rq = rq.Queue(QUEUE_NAME, redis, job_class=AllowedJob, serializer=JSONSerializer)

    def push(self, job_id: str, *, first: bool = False) -> None:
        """If Redis is down, the reconciler queues the job once it is back."""
        entry = f"{job_id}-{secrets.token_hex(4)}"
        with suppress(RedisError):
            self.rq.enqueue_call(
                RUN_JOB,
                (job_id,),
                timeout=-1,
                result_ttl=0,
                failure_ttl=60,
                job_id=entry,
                at_front=first,
            )

    def push_unless_waiting(self, job_id: str) -> None:
        with suppress(RedisError):
            if job_id not in self.waiting():
                self.push(job_id)

    def _current(self, keys: list[str]) -> list[bytes | None]:
        """Read with GETEX, which a replica refuses: its leases are no longer being renewed."""
        with self.redis.pipeline(transaction=False) as batch:
            for key in keys:
                batch.getex(key)
            return list(batch.execute())

    def waiting(self) -> set[str]:
        return {entry.partition("-")[0] for entry in self.rq.get_job_ids()}

    def unleased(self, tasks: list[str]) -> list[str]:
        leases = self._current([f"densiflow:lease:{task}" for task in tasks])
        return [task for task, lease in zip(tasks, leases, strict=True) if lease is None]

    def lost(self, job_ids: list[str]) -> list[str]:
        """Those that are neither waiting nor leased."""
        waiting = self.waiting()
        return self.unleased([job_id for job_id in job_ids if job_id not in waiting])

    def first_to(self, action: str, seconds: int) -> bool:
        """True for one caller in each period, so that reconcilers do not repeat each other."""
        return bool(self.redis.set(f"densiflow:turn:{action}", b"", nx=True, ex=seconds))

    def extend_turn(self, action: str, seconds: int) -> None:
        """Nobody is first to it for so long from now."""
        with suppress(RedisError):
            self.redis.set(f"densiflow:turn:{action}", b"", ex=seconds)

    def lease(self, task: str, progress: Progress, *, new: bool = False) -> bool:
        """Take or renew the lease. False only if it is known that another process holds it."""
        key, value = f"densiflow:lease:{task}", progress.model_dump_json()
        with suppress(RedisError):
            return bool(self.redis.set(key, value, ex=LEASE_SECONDS, nx=new))
        return True

    def release(self, task: str) -> None:
        with suppress(RedisError):
            self.redis.delete(f"densiflow:lease:{task}")

    def note_trouble(self, job_id: str, cause: Problem) -> None:
        """Why the store cannot be told how an attempt ended."""
        with suppress(RedisError):
            self.redis.set(
                f"densiflow:trouble:{job_id}", cause.model_dump_json(), ex=_TROUBLE_SECONDS
            )

    def trouble(self, job_id: str) -> Problem | None:
        with suppress(RedisError):
            stored: Any = self.redis.get(f"densiflow:trouble:{job_id}")
            return Problem.model_validate_json(stored) if stored else None
        return None

    def announce_end(self, job_id: str, status: str, seconds: float) -> None:
        with suppress(RedisError), self.redis.pipeline(transaction=False) as batch:
            if not self.redis.set(f"densiflow:ended:{job_id}", status, ex=120, nx=True):
                return  # settled twice
            batch.hincrbyfloat("densiflow:totals", f"{status}:seconds", seconds)
            for edge in DURATION_BUCKETS:
                batch.hincrby("densiflow:totals", f"{status}:{edge}", int(seconds <= edge))
            batch.execute()

    def totals(self) -> dict[str, float]:
        """Cumulative counts of job durations, by `status:bucket`, and their `status:seconds`."""
        stored: Any = self.redis.hgetall("densiflow:totals")
        return {name.decode(): float(value) for name, value in stored.items()}

    def signals(self, job_id: str) -> tuple[bytes | None, bytes | None] | None:
        """The lease and the end announcement, which change when the job does. None in an outage."""
        with suppress(RedisError):
            values = self._current([f"densiflow:lease:{job_id}", f"densiflow:ended:{job_id}"])
            return values[0], values[1]
        return None

    def answer_roll_call(self, worker: str, seconds: int = _ROLL_CALL_SECONDS) -> None:
        """RQ's own register forgets a live worker in a flush, and keeps a dead one for minutes."""
        with suppress(RedisError):
            self.redis.zadd("densiflow:workers", {worker: self._clock() + seconds})

    def worker_count(self) -> int:
        self.redis.zremrangebyscore("densiflow:workers", "-inf", self._clock())
        count: Any = self.redis.zcard("densiflow:workers")
        return int(count)

    def _clock(self) -> int:
        """Redis's, since the machines' may differ."""
        moment: Any = self.redis.time()
        return int(moment[0])
