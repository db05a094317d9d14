"""The MNI templates and atlases inside the nilearn wheel, found without the seconds that its import takes."""

from importlib.util import find_spec
from pathlib import Path

ANATOMY = "mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"


def nilearn_file(name: str) -> Path:
    spec = find_spec("nilearn")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / "datasets" / "data" / name
