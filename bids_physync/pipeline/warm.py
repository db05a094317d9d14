"""`python -m bids_physync.pipeline.warm` fills the caches of an installation that its users cannot write to.

It runs a small simulated study, so the kernels are compiled for the types that the analyses really pass.
"""

import pkgutil
import secrets
import shutil
import tempfile
from importlib import import_module
from pathlib import Path

from bids_physync.caches import WARM, send_caches_to
from bids_physync.pipeline.environment import limit_threads
from bids_physync.pipeline.terminal import Terminal


def warm() -> None:
    shutil.rmtree(WARM, ignore_errors=True)
    send_caches_to(WARM)
    limit_threads(1)
    with tempfile.TemporaryDirectory() as folder:
        _run_study(Path(folder, "data"), Path(folder, "out"))
    (WARM / "stamp").write_text(secrets.token_hex(8))
    print(f"Caches: {WARM}. Left to compile at first use: {', '.join(_cold_kernels()) or 'nothing'}.")


def _run_study(data: Path, out: Path) -> None:
    from bids_physync.pipeline.run import run
    from bids_physync.settings.options import Options
    from bids_physync.settings.study_file import load_study
    from bids_physync.simulate.dataset import simulate

    simulate(data, controls=3, patients=4, minutes=1)
    for level in ("participant", "group"):
        run(Options(data, out, level, load_study(data / "code" / "study.toml")), Terminal(verbosity=-1))


def _cold_kernels() -> list[str]:
    from numba.core.dispatcher import Dispatcher

    from bids_physync import methods

    modules = [import_module(f"{methods.__name__}.{m.name}") for m in pkgutil.iter_modules(methods.__path__)]
    kernels = {
        value for module in modules for value in vars(module).values() if isinstance(value, Dispatcher)
    }
    cold = [kernel.py_func for kernel in kernels if not kernel.signatures]
    return sorted(f"{function.__module__}.{function.__name__}" for function in cold)


if __name__ == "__main__":
    warm()
