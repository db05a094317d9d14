"""What every measurement shares: timers, rates with intervals, and Markdown tables."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[1]
PUBLIC_DATA = Path(os.environ.get("PHYSYNC_DATA", REPOSITORY.parent / "shared" / "data"))


@dataclass(frozen=True)
class Cost:
    """Seconds on the clock, seconds of CPU over all processes, and the largest process in GB."""

    elapsed: float
    cpu: float
    memory: float


def cpu_seconds(work: Callable[[], object], *, repeats: int = 1) -> float:
    """The least CPU time that `work` takes over `repeats` calls."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


# A child's peak memory starts at its parent's, so a small process starts the command.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20)
"""


def command_cost(*arguments: object, module: str = "bids_physync") -> Cost:
    """Run `python -m module arguments` in a new process, start-up included."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    launcher = [sys.executable, "-c", _LAUNCHER, *command]
    measured = subprocess.run(launcher, stdout=subprocess.PIPE, cwd=REPOSITORY, check=True)
    return Cost(*map(float, measured.stdout.split()))


def rate(hits: int, trials: int) -> str:
    """A proportion with its exact 95% interval, as `4.8% (3.6 to 6.3), n = 1000`."""
    from scipy.stats import binomtest

    low, high = binomtest(int(hits), int(trials)).proportion_ci()
    return f"{100 * hits / trials:.1f}% ({100 * low:.1f} to {100 * high:.1f}), n = {trials}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table; floats get three significant digits."""

    def cell(value: object) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
        return str(value)

    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(cell, line)) + " |" for line in lines)
