import os

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.harness import PUBLIC_DATA

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public recordings; the test is skipped where it is absent."""
    if not PUBLIC_DATA.is_dir():
        pytest.skip("the public recordings are absent: set PHYSYNC_DATA to their folder")
    return PUBLIC_DATA
