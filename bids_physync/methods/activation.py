"""From the names of conditions to a contrast, and from a z map to the voxels that respond."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bids_physync.methods.arrays import Booleans, Floats

_NUMBER = r"\d+\.?\d*|\.\d+"


@dataclass(frozen=True)
class Activation:
    """The voxels that survive, each as a mask over the tested voxels."""

    positive: Booleans
    negative: Booleans
    in_region: Booleans
    """Positive voxels of the region that also survive the false discovery rate of the region alone."""


def surviving(z: Floats, fdr: float) -> Booleans:
    """Where z is above 0 at a false discovery rate of `fdr` (Benjamini-Hochberg, one-sided)."""
    p = special.ndtr(-z)
    ranked = np.sort(p)
    passing = ranked[ranked <= fdr * np.arange(1, len(p) + 1) / max(len(p), 1)]
    return p <= passing.max(initial=-1.0)


def find_activation(z: Floats, region: Booleans, fdr: float = 0.05) -> Activation:
    """Threshold a z map over the whole brain, and ask which voxels of `region` respond.

    A strong response anywhere, such as that to the spoken cue, lowers the whole brain's threshold, and the
    false discoveries that this admits fall in the region too. So its voxels must pass on their own as well.
    """
    positive = surviving(z, fdr)
    in_region = np.zeros_like(positive)
    in_region[region] = surviving(z[region], fdr)
    return Activation(positive, surviving(-z, fdr), in_region & positive)


def contrast_weights(expression: str, conditions: Sequence[str]) -> dict[str, float]:
    """The weight of each condition in a linear expression such as `(tennis + swim) / 2 - rest`.

    Names may hold spaces and hyphens; the longest that fits is read. A number that is the name of a
    condition is that condition.
    """
    names = sorted(set(conditions), key=lambda name: (-len(name), name))
    known = [rf"{re.escape(name)}(?![\w.])" for name in names]
    tokens = re.findall("|".join([*known, rf"(?:{_NUMBER})(?!\w)", r"\w+", r"\S"]), expression)
    parser = _Parser(tokens[::-1], names)
    weights = parser.sum()
    if parser.tokens or weights[-1] != 0 or not weights.any():
        raise ValueError(f"{expression!r} is not a weighted sum of conditions")
    return {name: float(weight) for name, weight in zip(names, weights[:-1], strict=True) if weight}


@dataclass
class _Parser:
    """Recursive descent. A value is a weight per name followed by a constant; tokens are in reverse."""

    tokens: list[str]
    names: list[str]

    def _take(self, *choices: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in choices else None

    def sum(self) -> Floats:
        value = self._product()
        while sign := self._take("+", "-"):
            value = value + self._product() * (1 if sign == "+" else -1)
        return value

    def _product(self) -> Floats:
        value = self._factor()
        while operator := self._take("*", "/"):
            other = self._factor()
            if operator == "*" and not value[:-1].any():
                value, other = other, value
            if other[:-1].any() or (operator == "/" and other[-1] == 0):
                raise ValueError("a condition can only be multiplied by a number, or divided by one but 0")
            value = value * other[-1] if operator == "*" else value / other[-1]
        return value

    def _factor(self) -> Floats:
        if not self.tokens:
            raise ValueError("the expression ends too early")
        token = self.tokens.pop()
        value = np.zeros(len(self.names) + 1)
        if token in self.names:
            value[self.names.index(token)] = 1
        elif token in ("+", "-"):
            return self._factor() * (1 if token == "+" else -1)
        elif token == "(":
            inner = self.sum()
            if not self._take(")"):
                raise ValueError("a bracket is not closed")
            return inner
        elif re.fullmatch(_NUMBER, token):
            value[-1] = float(token)
        else:
            raise ValueError(f"{token!r} is none of the conditions ({', '.join(sorted(self.names))})")
        return value
