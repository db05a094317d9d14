"""Every way of running gives the same files, and no way hangs when a process is lost."""

import operator
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing
from functools import partial

import dask
import psutil
import pytest
from distributed import LocalCluster

from bids_physync.errors import InputError, PhysyncError
from bids_physync.inputs.sidecars import read_json
from bids_physync.pipeline import queues
from bids_physync.pipeline.workers import open_workers
from tests.resuming import differences, exit_code, start_fork, tiny_study
from tests.support import app, both_levels, write

KILLED = partial(signal.raise_signal, signal.SIGKILL)
FINE = partial(pow, 2, 5)
LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0", "processes": False}


def run_all(workers, *calls):
    return [result for _, result in sorted(workers.run(operator.call, calls), key=operator.itemgetter(0))]


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def sleeper(path):
    """A job that leaves its process id, and then outlasts the test."""
    return partial(exec, f"import os, time; os.symlink(str(os.getpid()), {str(path)!r}); time.sleep(600)", {})


def has_ended(path):
    try:
        return psutil.Process(int(path.readlink().name)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    root = tmp_path_factory.mktemp("cluster")
    flags = (*tiny_study(root / "data", rest=False), "--analyses", "isc")
    return root / "data", flags, both_levels(root / "data", root / "out", *flags)


@pytest.fixture(scope="module")
def address():
    with LocalCluster(n_workers=1, threads_per_worker=2, memory_limit=0, **LOOPBACK) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(params=["local", "dask"])
def workers(request):
    scheduler = request.getfixturevalue("address") if request.param == "dask" else None
    with closing(open_workers(2, scheduler)) as opened:
        yield opened


def test_four_processes_at_once_give_the_same_files(serial, tmp_path):
    data, flags, expected = serial
    shares = (["01"], ["02", "01"], ["03"], ["04", "03"])  # overlapping, as after a second submission
    jobs = [start_fork(data, tmp_path, "participant", *flags, "--participant-label", *s) for s in shares]
    assert [exit_code(job) for job in jobs] == [0] * 4
    assert app(data, tmp_path, "group", *flags) == 0
    assert differences(tmp_path, expected) == []


def test_two_cores_give_the_same_files(serial, tmp_path):
    data, flags, expected = serial
    assert differences(both_levels(data, tmp_path, *flags, "--nprocs", 2), expected) == []


def test_a_process_that_dies_fails_its_own_job_alone(workers):
    killed, first, left, second = run_all(workers, KILLED, FINE, partial(os._exit, 3), FINE)
    assert (first, second) == (32, 32)
    assert "memory" in killed.cause and "status 3" in left.cause


def test_a_jobs_error_is_raised_and_stops_the_others(workers, tmp_path):
    late = partial(
        exec, f"import os, time\nwhile not os.path.islink('{tmp_path}/pid'): time.sleep(0.05)\n1 / 0", {}
    )
    with pytest.raises(ZeroDivisionError):
        run_all(workers, sleeper(tmp_path / "pid"), late)
    wait_until(lambda: has_ended(tmp_path / "pid"))
    with pytest.raises(InputError, match=r"absent\.json"):
        run_all(workers, partial(read_json, tmp_path / "absent.json"), FINE)


def test_what_a_job_prints_does_not_disturb_its_result(workers):
    assert run_all(workers, partial(os.write, 1, b"noise\n"), partial(bytes, 10**7)) == [6, bytes(10**7)]


def test_dask_gives_the_same_files(serial, address, tmp_path):
    data, flags, expected = serial
    assert differences(both_levels(data, tmp_path, *flags, "--scheduler", address), expected) == []


@pytest.mark.parametrize(("cores", "jobs", "threads"), [(2, 3, "1"), (4, 2, "2")])
def test_processes_share_out_the_cores(cores, jobs, threads):
    calls = [
        partial(os.getenv, "OPENBLAS_NUM_THREADS"),
        *[partial(os.getenv, "NUMBA_NUM_THREADS")] * (jobs - 1),
    ]
    with closing(open_workers(cores, None)) as workers:
        assert run_all(workers, *calls) == [threads] * jobs


def test_workers_end_with_a_killed_parent(tmp_path):
    program = "import operator, pickle, sys; from bids_physync.pipeline.workers import LocalWorkers as W; "
    program += "list(W(2).run(operator.call, pickle.load(sys.stdin.buffer)))"
    pids = [tmp_path / "first", tmp_path / "second"]
    with subprocess.Popen([sys.executable, "-c", program], stdin=subprocess.PIPE) as parent:
        pickle.dump([sleeper(path) for path in pids], parent.stdin)
        parent.stdin.close()
        wait_until(lambda: all(path.is_symlink() for path in pids))
        parent.kill()
    wait_until(lambda: all(map(has_ended, pids)))


def test_a_job_over_its_workers_memory_fails_alone():
    greedy = partial(exec, "import time; held = b'x' * 400_000_000; time.sleep(600)", {})
    with LocalCluster(n_workers=1, threads_per_worker=2, memory_limit=0, **LOOPBACK) as cluster:
        cluster.workers[0].memory_manager.memory_limit = 300e6  # set late, or Dask would count all of pytest
        with closing(open_workers(2, cluster.scheduler_address)) as workers:
            died, fine = run_all(workers, greedy, FINE)
    assert "286.10 MiB of memory" in died.cause and fine == 32


@pytest.fixture
def empty():
    """A scheduler without workers."""
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=0, **LOOPBACK) as cluster,
    ):
        yield cluster


def test_a_lost_worker_fails_its_job_and_then_the_wait_ends(empty):
    command = ["-m", "distributed.cli.dask_worker", empty.scheduler_address, "--no-nanny", "--no-dashboard"]
    worker = subprocess.Popen([sys.executable, *command, "--host", "127.0.0.1", "--nthreads", "1"])
    try:
        empty.wait_for_workers(1, timeout=120)
        with closing(open_workers(1, empty.scheduler_address)) as workers:
            fatal = partial(exec, f"import os, time; os.kill({worker.pid}, 9); time.sleep(600)", {})
            assert "was lost" in run_all(workers, fatal)[0].cause
            with (
                dask.config.set({"distributed.scheduler.no-workers-timeout": "1s"}),
                pytest.raises(PhysyncError, match="no worker for 1 s") as caught,
            ):
                run_all(workers, FINE)
            assert caught.value.exit_code == 75
    finally:
        worker.kill()
        worker.wait()


def test_a_lost_scheduler_ends_the_wait(empty):
    with closing(open_workers(1, empty.scheduler_address)) as workers:
        threading.Timer(0.5, empty.close).start()
        with pytest.raises(PhysyncError, match="connection was lost"):
            run_all(workers, FINE)


def test_workers_that_do_not_see_the_output_are_refused(address, tmp_path):
    with (
        closing(open_workers(1, address, tmp_path)) as workers,
        pytest.raises(PhysyncError, match="does not see"),
    ):
        run_all(workers, FINE)


def test_wrong_schedulers_get_a_message(serial, tmp_path, capsys, monkeypatch):
    def message(scheduler):
        assert app(serial[0], tmp_path, "participant", *serial[1], "--scheduler", scheduler) == 64
        said = capsys.readouterr().err
        assert "Traceback" not in said
        return said

    monkeypatch.setattr("bids_physync.pipeline.cluster._CONNECT", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        assert "cannot be reached" in message(f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert "one of slurm, pbs, sge, lsf" in message("slurn")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "`sbatch` was not found" in message("slurm")
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert ".[cluster]" in message("slurm")


@pytest.fixture
def queue(tmp_path, monkeypatch):
    """Stand-ins for the commands of all four queues, which run a batch job as a local process."""
    jobs = tmp_path / "jobs"
    submit = (
        f'cp "$1" {tmp_path}/script.$$; bash {tmp_path}/script.$$ >/dev/null 2>&1 & echo $! | tee -a {jobs}'
    )
    show = f'for id in $(cat {jobs}); do grep -qs "^State:.[^Z]" /proc/$id/status && echo $id; done; true'
    commands = {"sbatch qsub bsub": submit, "squeue qstat bjobs": show, "scancel qdel bkill": "true"}
    for names, text in commands.items():
        for name in names.split():
            write(tmp_path / "bin" / name, f"#!/bin/bash\n{text}\n").chmod(0o755)
    write(tmp_path / "dataset_description.json", {})
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(queues, "_LOOK_EVERY", 0.1)
    on_loopback = {f"jobqueue.{name}.interface": "lo" for name in queues.QUEUES}
    with dask.config.set({**on_loopback, "jobqueue.lsf.use-stdin": False, "jobqueue.lsf.lsf-units": "mb"}):
        yield jobs


@pytest.mark.skipif(sys.platform != "linux", reason="the stand-ins read /proc")
class TestQueues:
    @pytest.mark.parametrize("name", ["pbs", "sge", "lsf"])
    def test_each_runs_jobs_over_tls(self, queue, tmp_path, name):
        with closing(open_workers(1, name, tmp_path)) as workers:
            assert run_all(workers, FINE, FINE) == [32, 32]
        script = next(tmp_path.glob("script.*")).read_text()
        assert {"pbs": "#PBS", "sge": "#$", "lsf": "#BSUB"}[name] in script and "tls://127.0.0.1" in script

    def test_a_batch_job_that_ends_is_replaced(self, queue, tmp_path):
        once = f"if [ ! -e {tmp_path}/once ]; then touch {tmp_path}/once; exit; fi"
        with (
            dask.config.set({"jobqueue.slurm.job-script-prologue": [once]}),
            closing(open_workers(1, "slurm", tmp_path)) as workers,
        ):
            assert run_all(workers, FINE) == [32]
        assert len(queue.read_text().split()) == 2

    def test_batch_jobs_that_never_start_end_the_wait(self, queue, tmp_path):
        with (
            dask.config.set({"jobqueue.slurm.python": "/no/python"}),
            closing(open_workers(2, "slurm", tmp_path)) as workers,
            pytest.raises(PhysyncError, match="keep ending"),
        ):
            run_all(workers, FINE, FINE)
        assert len(queue.read_text().split()) in (6, 7)

    def test_a_refusal_is_passed_on(self, queue, tmp_path):
        write(tmp_path / "bin" / "sbatch", "#!/bin/bash\necho 'invalid partition' >&2; exit 1\n")
        with (
            closing(open_workers(1, "slurm", tmp_path)) as workers,
            pytest.raises(PhysyncError, match="invalid partition"),
        ):
            run_all(workers, FINE)
