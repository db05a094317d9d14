"""Running jobs on Dask, at a scheduler's address or in a batch queue.

A task runs its job in a child of the worker. Jobs use process-wide state (logging, warnings, matplotlib),
so they cannot share a worker's threads, and one that crashes must not take its neighbours along.
"""

import logging
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import dask
import psutil
from dask.utils import format_bytes, parse_timedelta
from distributed import Client, KilledWorker, get_worker

from bids_physync import __version__
from bids_physync.errors import ExitCode, PhysyncError, UsageError
from bids_physync.pipeline.child import Child, Died, close_children, pack, take_child, unpack
from bids_physync.pipeline.queues import QUEUES, BatchQueue, one_line

_NO_WORKERS = "distributed.scheduler.no-workers-timeout"
_CONNECT = 10.0  # s for a scheduler to answer at first
_PATIENCE = 60.0  # s for it to answer later, and by default to be without workers
_KEEP_CHILD = 30.0  # s that a worker keeps an idle child, with its imports and its memory


class DaskWorkers:
    """With a queue, `nprocs` is the number of cores to ask it for. Workers must see the folder `root`."""

    def __init__(
        self, scheduler: str, nprocs: int, root: Path | None = None, say: Callable[[str], None] = print
    ) -> None:
        self._name, self._nprocs, self._root, self._say = f"--scheduler {scheduler}", nprocs, root, say
        self._queue: BatchQueue | None = None
        self._alone_since: float | None = None
        with ExitStack() as stack:
            for name in ("distributed", "tornado", "asyncio"):  # what matters is reported here, once
                logger = logging.getLogger(name)
                stack.callback(logger.setLevel, logger.level)
                logger.setLevel(logging.CRITICAL + 1)
            if scheduler.lower() in QUEUES:
                self._queue = BatchQueue(scheduler.lower(), nprocs, root)
                stack.callback(self._queue.close)
            self._client = self._connect(self._queue.cluster if self._queue else scheduler)
            stack.callback(self._disconnect)
            self._opened = stack.pop_all()

    def _connect(self, where: Any) -> Client:
        choices = f"Give a running scheduler's address (tcp://HOST:PORT), or one of {', '.join(QUEUES)}."
        if isinstance(where, str) and ":" not in where:
            raise UsageError(f"{self._name}: is neither an address nor a queue. {choices}")
        try:
            return Client(where, timeout=_PATIENCE if self._queue else _CONNECT, set_as_default=False)
        except Exception as error:
            raise UsageError(f"{self._name}: cannot be reached ({one_line(error)}). {choices}") from error

    def _disconnect(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=_CONNECT)

    def run(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        waiting = list(enumerate(items))[::-1]
        running: dict[Any, int] = {}
        finished: SimpleQueue[Any] = SimpleQueue()
        try:
            while waiting or running:
                # Few are handed over at a time: Dask blames a lost worker on all the tasks queued at it.
                places = max(self._count_threads(len(waiting) + len(running)), self._nprocs)
                while waiting and len(running) < places:
                    position, item = waiting.pop()
                    future = self._submit(pack(function, item))
                    running[future] = position
                    future.add_done_callback(finished.put)
                try:
                    future = finished.get(timeout=1)
                except Empty:
                    continue
                yield running.pop(future), unpack(self._reply(future))
                future.release()
        finally:
            for future in running:
                future.release()

    def _submit(self, job: bytes) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            try:
                return self._client.submit(_on_worker, job, __version__, self._root, pure=False)
            except RuntimeError as error:
                raise self._lost() from error

    def _reply(self, future: Any) -> bytes | Died:
        try:
            reply: bytes | Died = future.result(timeout=_PATIENCE)
        except KilledWorker:
            return Died("each worker that took it was lost. Check the workers' limits of time and memory")
        except (CancelledError, OSError) as error:
            raise self._lost() from error
        except Exception as error:
            needs = f"bids_physync {__version__} and the same Dask, and to see the data at the same paths"
            cause = f"cannot run the jobs ({one_line(error)}). The scheduler and its workers need {needs}"
            raise UsageError(f"{self._name}: {cause}.") from error
        if self._queue:
            self._queue.note_progress()
        return reply

    def _count_threads(self, jobs: int) -> int:
        """Those of all workers. It raises once none can be expected for the `jobs` that are left."""
        try:
            client = self._client
            threads: int = sum(client.sync(client.scheduler.ncores, callback_timeout=_PATIENCE).values())
        except Exception as error:
            raise self._lost() from error
        if self._queue:
            self._queue.supply(jobs, threads)
        if threads:
            self._alone_since = None
        elif self._alone_since is None:
            self._alone_since = time.monotonic()
            self._say(f"Waiting for workers{' from the queue' * bool(self._queue)}.")
        else:
            patience = parse_timedelta(dask.config.get(_NO_WORKERS, None) or _PATIENCE)
            if not self._queue and time.monotonic() - self._alone_since > patience:
                raise self._lost(f"has had no worker for {patience:g} s. Start some")
        return threads

    def _lost(self, cause: str = "the connection was lost. Check the scheduler") -> PhysyncError:
        return PhysyncError(
            f"{self._name}: {cause}, then run again: finished work is kept.", ExitCode.TRY_AGAIN
        )

    def close(self) -> None:
        self._opened.close()


_idle: list[Child] = []  # of the worker that imported this module
_timers: list[threading.Timer] = []


def _on_worker(job: bytes, version: str, root: Path | None) -> bytes | Died:
    if version != __version__:
        raise RuntimeError(f"a worker has bids_physync {__version__}")
    if root and not (root / "dataset_description.json").exists():
        raise RuntimeError(f"a worker does not see {root}")
    worker, child = get_worker(), take_child(_idle)
    task, limit = worker.state.tasks[worker.get_current_task()], worker.memory_manager.memory_limit
    stopped = None
    with ThreadPoolExecutor(1) as caller:
        call = caller.submit(child.call, job)
        while not wait([call], timeout=0.2).done:
            if task.state == "cancelled":
                stopped = Died("it was cancelled")
            elif limit and _memory(child) > limit:
                stopped = Died(
                    f"it needed more than its worker's {format_bytes(limit)} of memory. Ask for more"
                )
            if stopped:
                child.process.kill()
                child.process.wait()
    _keep(child)
    return stopped or call.result()


def _memory(child: Child) -> int:
    """In bytes. Dask watches only the worker's own process."""
    try:
        return int(psutil.Process(child.process.pid).memory_info().rss)
    except psutil.Error:
        return 0


def _keep(child: Child) -> None:
    with suppress(IndexError):
        _timers.pop().cancel()
    _idle.append(child)
    timer = threading.Timer(_KEEP_CHILD, close_children, [_idle])
    timer.daemon = True
    timer.start()
    _timers.append(timer)
