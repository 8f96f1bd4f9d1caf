"""The RQ worker: waits for jobs, and forks a process for each. It never touches the store."""

import gc
import logging
import os
import signal
import time
from contextlib import suppress
from typing import Any

import pyarrow as pa
import rq
from redis import RedisError
from rq.serializers import JSONSerializer

import densiflow_worker.attempt  # noqa: F401 (imported once here, and not after every fork)
from densiflow.hosting import warm_fitting
from densiflow_store.errors import SettingsError
from densiflow_store.queue import AllowedJob, Queue, check_server, connect
from densiflow_store.settings import Settings

_log = logging.getLogger("densiflow.worker")
_TTL_SECONDS = 20  # RQ waits for a job for 15 seconds less than this, and then shows a sign of life


def _is_news(record: logging.LogRecord) -> bool:
    """RQ reports an outage that catches it between two steps as a bug, with a traceback."""
    error = record.exc_info and record.exc_info[1]
    if isinstance(error, RedisError):
        _log.warning("waiting for Redis: %s", type(error).__name__)
    return not isinstance(error, RedisError)


class _Worker(rq.Worker):
    def __init__(self, queue: Queue) -> None:
        self._queue, self.stopping = queue, False
        super().__init__(
            [queue.rq],
            connection=queue.redis,
            job_class=AllowedJob,
            serializer=JSONSerializer,
            worker_ttl=_TTL_SECONDS,
            job_monitoring_interval=5,
        )

    def subscribe(self) -> None:
        """No commands come through Redis, and a process that forks is better without threads."""

    def heartbeat(self, *args: Any, **options: Any) -> None:
        super().heartbeat(*args, **options)
        self._queue.answer_roll_call(f"{self.hostname}/{self.name}")

    def teardown(self) -> None:
        self._queue.answer_roll_call(f"{self.hostname}/{self.name}", 0)
        super().teardown()  # type: ignore[no-untyped-call]

    def maintain_heartbeats(self, *args: Any, **options: Any) -> None:
        with suppress(RedisError):  # a fit outlives an outage
            super().maintain_heartbeats(*args, **options)

    def handle_work_horse_killed(self, job: Any, *_details: Any) -> None:
        job_id = job.id.partition("-")[0]
        _log.warning("the job's process died", extra={"job_id": job_id})
        self._queue.release(job.get_meta().get("task", job_id))

    def request_stop(self, *_details: Any) -> None:
        self.stopping = self._stop_requested = True
        if self.horse_pid:
            with suppress(ProcessLookupError):
                os.kill(self.horse_pid, signal.SIGTERM)
        else:
            raise SystemExit(0)


def work(settings: Settings) -> None:
    """Run jobs until SIGTERM, outlasting any outage of Redis."""
    assert settings.redis_url
    _log.info("loading the kernels; the first start compiles them, which can take a minute")
    warm_fitting()  # in the parent, so that no job has to load or compile a kernel
    pa.array([1.0]).to_numpy()  # pyarrow imports pandas, if it is there, at the first use
    gc.freeze()  # or each job's first collection would copy the whole heap
    gc.enable()
    logging.getLogger("rq.worker").addFilter(_is_news)
    _log.info("worker ready")
    while True:
        worker = None
        try:
            check_server(redis := connect(settings.redis_url, timeout=_TTL_SECONDS))
            worker = _Worker(Queue(redis))
            worker.max_connection_wait_time = 2
            worker.work(logging_level="WARNING")
        except RedisError as error:
            _log.warning("waiting for Redis: %s", type(error).__name__)
        except SettingsError as error:  # it was down at the start, or has been replaced
            _log.error("%s", error)
        if worker and worker.stopping:
            return
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, signal.SIG_DFL)
        time.sleep(1)
