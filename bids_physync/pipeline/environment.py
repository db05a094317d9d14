"""The cores that this process may use, and the signal that stops it."""

import math
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_SCHEDULER_VARIABLES = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NSLOTS",
    "PBS_NP",
    "NCPUS",
    "LSB_DJOB_NUMPROC",
)


def available_cores() -> int:
    """The least of what the processor mask, a container's quota and a cluster's scheduler allow."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += [int(text) for name in _SCHEDULER_VARIABLES if (text := os.environ.get(name, "")).isdecimal()]
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        try:
            quota, period = " ".join(Path("/sys/fs/cgroup", name).read_text() for name in names).split()
            limits.append(math.ceil(int(quota) / int(period)))
        except (OSError, ValueError):
            continue
    return min(limit for limit in limits if limit > 0)


def limit_threads(count: int) -> None:
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(count)))
    if "numba" not in sys.modules:  # it refuses a change once its threads have started
        os.environ["NUMBA_NUM_THREADS"] = str(count)
    if "numpy" in sys.modules:
        from threadpoolctl import threadpool_limits

        threadpool_limits(count)


@contextmanager
def interrupt_on_terminate() -> Iterator[None]:
    """Take `scancel` and `docker stop` as Ctrl-C. A container's first process would ignore them."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
