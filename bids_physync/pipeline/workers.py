"""Running jobs side by side on this machine. A worker that dies takes only its own job with it."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from typing import Any, Protocol

from bids_physync.pipeline.environment import limit_threads


@dataclass(frozen=True)
class Died:
    """Stands for the result of a job whose process ended."""

    cause: str = "its process was killed, most likely for lack of memory. Ask for more, or lower --nprocs"


class Workers(Protocol):
    def run(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """Each item's position and result (or `Died`), as they finish. A job's exception is raised here."""

    def close(self) -> None: ...


def _start_worker() -> None:
    limit_threads(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C for everyone
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A worker that outlived a killed parent would keep writing, and keep its participant locked."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


class LocalWorkers:
    """One pool per worker, since a pool fails all its jobs when one of its processes dies."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._idle: list[ProcessPoolExecutor] = []

    def run(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        if self._count == 1 or len(items) == 1:
            yield from enumerate(map(function, items))
            return
        waiting = list(enumerate(items))[::-1]
        running: dict[Future[Any], tuple[int, ProcessPoolExecutor]] = {}
        try:
            while waiting or running:
                while waiting and len(running) < self._count:
                    position, item = waiting.pop()
                    future, pool = self._submit(function, item)
                    running[future] = position, pool
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    position, pool = running.pop(future)
                    self._idle.append(pool)
                    died = isinstance(future.exception(), BrokenProcessPool)
                    yield position, Died() if died else future.result()
        finally:
            for _, pool in running.values():
                for process in list(pool._processes.values()):
                    process.kill()
                pool.shutdown(wait=True)

    def _submit(self, function: Callable[[Any], Any], item: Any) -> tuple[Future[Any], ProcessPoolExecutor]:
        while self._idle:
            pool = self._idle.pop()
            try:
                return pool.submit(function, item), pool
            except BrokenProcessPool:
                pool.shutdown(wait=False)
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)
        return pool.submit(function, item), pool

    def close(self) -> None:
        while self._idle:
            self._idle.pop().shutdown()


def open_workers(nprocs: int, scheduler: str | None) -> Workers:
    if scheduler is None:
        return LocalWorkers(nprocs)
    from bids_physync.pipeline.cluster import DaskWorkers

    return DaskWorkers(scheduler, nprocs)
