"""Dask workers as jobs of a batch queue, through dask-jobqueue, whose configuration sets their resources."""

import math
import re
import shutil
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import dask
import dask_jobqueue

from bids_physync.errors import ExitCode, PhysyncError, UsageError

# The command that submits, and the one that lists the jobs that are queued or running.
QUEUES = {
    "slurm": ("sbatch", ("squeue", "--me", "--all", "--noheader", "--format=%i")),
    "pbs": ("qsub", ("qstat",)),
    "sge": ("qsub", ("qstat",)),
    "lsf": ("bsub", ("bjobs",)),
}
_MEMORY = 8  # GiB for each core, unless configured
_LOOK_EVERY = 10.0  # s between looks at the queue, while workers are lacking
_ROUNDS = 3  # times that the batch jobs are submitted without any of our jobs getting done


def one_line(error: object) -> str:
    return " ".join(str(error).split())[-300:].rstrip(".") or type(error).__name__


class BatchQueue:
    """Keeps batch jobs for `cores` in the queue, and replaces those that end, as at their time limit."""

    def __init__(self, name: str, cores: int, root: Path | None) -> None:
        self._name, self._cores = name, cores
        self._submitted, self._next_look = 0, 0.0
        for command in (QUEUES[name][0], QUEUES[name][1][0]):
            if not shutil.which(command):
                advice = "Run this where jobs can be submitted, outside any container"
                raise UsageError(f"--scheduler {name}: the command `{command}` was not found. {advice}.")
        try:
            self._each = int(self._configured("cores") or 1)
            self._logs = self._configured("log-directory") or str((root or Path.cwd()) / "logs" / "dask")
            Path(self._logs).mkdir(parents=True, exist_ok=True)
            self.cluster = getattr(dask_jobqueue, f"{name.upper()}Cluster")(**self._options())
        except Exception as error:
            raise self._refused(error) from error

    def _configured(self, key: str) -> Any:
        return dask.config.get(f"jobqueue.{self._name}.{key}", None)

    def _options(self) -> dict[str, Any]:
        return {
            "cores": self._each,
            "processes": 1,  # each job gets a process of its own anyway
            "memory": self._configured("memory") or f"{_MEMORY * self._each}GiB",
            "log_directory": self._logs,
            # Whoever reaches a scheduler can run code as its owner, so only holders of a one-time key do.
            "security": True,
            "shared_temp_directory": self._configured("shared-temp-directory") or self._logs,
            "scheduler_options": {
                "dashboard": False,
                "dashboard_address": "127.0.0.1:0",
                **(self._configured("scheduler-options") or {}),
            },
            "silence_logs": False,
        }

    def _refused(self, error: Exception) -> UsageError:
        advice = f"Check `jobqueue.{self._name}` in Dask's configuration (~/.config/dask/jobqueue.yaml)"
        cause = one_line(str(error).rpartition("stderr:")[2])
        return UsageError(f"--scheduler {self._name}: no workers could be asked for ({cause}). {advice}.")

    def note_progress(self) -> None:
        self._submitted = 0

    def supply(self, jobs: int, threads: int) -> None:
        """See that workers are coming for this many `jobs`, when those connected have `threads`."""
        cores = min(self._cores, jobs)
        if threads >= cores or time.monotonic() < self._next_look:
            return
        self._next_look = time.monotonic() + _LOOK_EVERY
        self._forget_ended()
        wanted, present = math.ceil(cores / self._each), len(self.cluster.worker_spec)
        if present < wanted and self._submitted < _ROUNDS * wanted:
            self._submitted += wanted - present
            try:
                self.cluster.sync(self._scale, wanted)
            except Exception as error:
                raise self._refused(error) from error
        elif not present and not threads:
            cause = (
                f"the workers' batch jobs keep ending before any work is done. See their logs in {self._logs}"
            )
            raise PhysyncError(f"--scheduler {self._name}: {cause}.", ExitCode.TRY_AGAIN)

    async def _scale(self, count: int) -> None:
        """`scale` alone submits in the background, where a refusal would be lost."""
        await self.cluster._correct_state()  # frees the names of the ended jobs, which new ones take
        for _ in range(count - len(self.cluster.worker_spec)):
            self.cluster.worker_spec.update(self.cluster.new_worker_spec())
        await self.cluster._correct_state()

    def _forget_ended(self) -> None:
        listed = self._listed() if self.cluster.worker_spec else None
        for name in list(self.cluster.worker_spec):
            job = self.cluster.workers.get(name)  # Dask cancels and drops a job whose worker it has lost
            if job is None or (listed is not None and job.job_id not in listed):
                del self.cluster.worker_spec[name]

    def _listed(self) -> set[str] | None:
        """The ids of the jobs in the queue, or None if it does not answer."""
        with suppress(OSError, subprocess.TimeoutExpired):
            answer = subprocess.run(QUEUES[self._name][1], capture_output=True, text=True, timeout=60)
            if answer.returncode == 0 or "No unfinished job" in answer.stderr:
                return set(re.findall(r"^\s*(\d+)", answer.stdout, re.MULTILINE))
        return None

    def close(self) -> None:
        with suppress(Exception):  # dask-jobqueue repeats a refusal here, which has been reported
            self.cluster.close(timeout=60)
