"""Running jobs side by side. A process that dies takes only its own job with it."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Protocol

from bids_physync.errors import UsageError
from bids_physync.pipeline.child import Child, Died, close_children, pack, take_child, unpack


class Workers(Protocol):
    def run(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """Each item's position and result (or `Died`), as they finish. A job's exception is raised here."""

    def close(self) -> None: ...


class LocalWorkers:
    """The processes and their threads together use `cores`. One core, or one job, needs no other process."""

    def __init__(self, cores: int) -> None:
        self._cores = cores
        self._idle: list[Child] = []

    def run(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        count = min(self._cores, len(items))
        if count <= 1:
            yield from enumerate(map(function, items))
            return
        waiting = list(enumerate(items))[::-1]
        running: dict[Future[bytes | Died], tuple[int, Child]] = {}
        with ThreadPoolExecutor(count) as callers:
            try:
                while waiting or running:
                    while waiting and len(running) < count:
                        position, item = waiting.pop()
                        job, child = pack(function, item), take_child(self._idle)
                        running[callers.submit(child.call, job, self._cores // count)] = position, child
                    for future in wait(running, return_when=FIRST_COMPLETED).done:
                        position, child = running.pop(future)
                        self._idle.append(child)
                        yield position, unpack(future.result())
            finally:
                for _, child in running.values():
                    child.process.kill()
                    child.process.wait()
                    self._idle.append(child)

    def close(self) -> None:
        close_children(self._idle)


def open_workers(
    nprocs: int, scheduler: str | None, root: Path | None = None, say: Callable[[str], None] = print
) -> Workers:
    """`root` is the output folder, and `say` tells the user what is being waited for."""
    if scheduler is None:
        return LocalWorkers(nprocs)
    if not all(map(find_spec, ("distributed", "dask_jobqueue", "cryptography"))):
        raise UsageError('--scheduler needs Dask. In the source folder, run: pip install ".[cluster]"')
    from bids_physync.pipeline.cluster import DaskWorkers

    return DaskWorkers(scheduler, nprocs, root, say)
