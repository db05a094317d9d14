import pytest

from bids_physync.inputs.dataset import index_dataset
from bids_physync.settings.options import Selection
from tests.support import new_dataset


@pytest.fixture
def root(tmp_path):
    """An empty dataset, at a path with a space, an accent and a bracket."""
    return new_dataset(tmp_path / "mes données [1]")


@pytest.fixture
def person(root):
    """Index the dataset as it now stands, and give `sub-01`."""
    return lambda: index_dataset(root, ["01"], Selection(), {})[0]
