"""Brain-body synchrony for BIDS datasets. The array functions here are those the command line runs."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use, so that `bids-physync --help` does not wait for numpy and numba.
_HOMES = {
    "bayes_factor_r": "bayes",
    "bayes_factor_t": "bayes",
    "consensus_modules": "modules",
    "detect_beats": "beats",
    "intrinsic_connectivity": "intrinsic",
    "isc": "isc",
    "multiscale_entropy": "entropy",
    "network_based_statistic": "network_statistic",
    "one_rule": "one_rule",
    "wpli": "wpli",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.methods.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
