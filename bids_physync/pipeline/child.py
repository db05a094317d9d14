"""A process that runs jobs one at a time for its parent, which outlives whatever happens to it.

Dask's workers may not use `multiprocessing`, and its pools do not say how a process ended.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any

from bids_physync.caches import prepare_caches
from bids_physync.pipeline.environment import limit_threads

# The parent answers Ctrl-C for everyone.
_START = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[1:]; "
    f"from {__name__} import serve; serve()"
)


@dataclass(frozen=True)
class Died:
    """Stands for the result of a job whose process ended."""

    cause: str


def pack(function: Callable[[Any], Any], item: Any) -> bytes:
    return pickle.dumps((function, item), pickle.HIGHEST_PROTOCOL)


def unpack(reply: bytes | Died) -> Any:
    """The job's result, or `Died`. Its exception is raised."""
    if isinstance(reply, Died):
        return reply
    result, error = pickle.loads(reply)
    if error is not None:
        raise error
    return result


class Child:
    def __init__(self) -> None:
        command = [sys.executable, *["-I"] * sys.flags.isolated, "-c", _START, *map(str, sys.path)]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def call(self, job: bytes, threads: int = 1) -> bytes | Died:
        """Run a packed job with this many threads of BLAS, and wait for the reply."""
        assert self.process.stdin and self.process.stdout
        try:
            pickle.dump((job, threads), self.process.stdin)
            self.process.stdin.flush()
            return bytes(pickle.load(self.process.stdout))
        except (OSError, EOFError, pickle.UnpicklingError):
            return Died(_cause(self.process.wait()))

    def close(self) -> None:
        self.process.kill()
        with suppress(OSError), self.process:  # closes the pipes and waits
            pass


def take_child(idle: list[Child]) -> Child:
    """One that is still alive, which saves its imports, or a new one. Threads may share `idle`."""
    with suppress(IndexError):
        while (child := idle.pop()).process.poll() is not None:
            child.close()
        return child
    return Child()


def close_children(idle: list[Child]) -> None:
    with suppress(IndexError):
        while True:
            idle.pop().close()


def _cause(status: int) -> str:
    if status == -9:
        return "its process was killed, most likely for lack of memory. Ask for more, or lower --nprocs"
    return f"its process ended ({signal.strsignal(-status) if status < 0 else f'status {status}'})"


def serve() -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a library prints must not get into the replies
    sys.stdout = sys.stderr
    waiting: SimpleQueue[tuple[bytes, int]] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                waiting.put(pickle.load(requests))
        finally:  # the parent is gone; going on would keep a participant locked
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        pickle.dump(_reply(*waiting.get()), replies)
        replies.flush()


def _reply(job: bytes, threads: int) -> bytes:
    try:
        limit_threads(threads)
        if "numpy" not in sys.modules:
            prepare_caches()  # a worker of Dask is on another machine than the call
        function, item = pickle.loads(job)
        return pickle.dumps((function(item), None), pickle.HIGHEST_PROTOCOL)
    except Exception as error:
        error.add_note(f"In its own process:\n{traceback.format_exc()}")
        try:
            pickle.loads(reply := pickle.dumps((None, error)))
        except Exception:  # not every exception can be rebuilt from its arguments
            reply = pickle.dumps((None, RuntimeError(f"{type(error).__name__}: {error}")))
        return reply
