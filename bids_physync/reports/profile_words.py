"""A case of the profile in plain words."""

from collections.abc import Mapping
from textwrap import shorten
from typing import Any

import pandas as pd

from bids_physync.reports.comparisons import p_text

Case = Mapping[str, Any]
VERDICT = "command_following"
_LONGEST = 130  # characters of a reason, so that the page stays one page

# What a marker can and cannot show, under the first marker of each analysis.
MEANINGS = {
    "isc": "Heart-rate ISC is how closely the heart rate rose and fell with the reference's during the same "
    "story. Synchrony suggests that the story was attended to. Its absence shows little: sleep, deafness, drugs, "
    "a pacemaker or under 15 minutes of data all hide it, and some healthy listeners have none.",
    "ci_short": "Complexity is how varied the sequence of heartbeats is. On average it is lower in unresponsive "
    "than in minimally conscious patients. Age, heart disease and drugs change it too, and it does not measure "
    "awareness.",
    "cl1_latency": "The speech response is the delay with which the brain's activity follows the loudness of "
    "speech. It shows that speech reaches the cortex, not that it is understood. Latencies vary widely among "
    "healthy listeners, and in some no response is found.",
    VERDICT: "Command following is activity of the motor areas while the person is asked to imagine moving. Finding "
    "it is evidence of understanding and cooperation, which should be confirmed. Not finding it rules out nothing: "
    "arousal, aphasia and head motion all hide it.",
    "fa_index": "The FA index is the integrity of the deep white matter, where 1 is the reference's mean. It "
    "describes structure, not awareness, and holds only for the reference's scanner and protocol.",
}


def shown_units(units: str | None) -> tuple[float, str]:
    """The factor and the units in which a marker is shown."""
    return {"s": (1000.0, "ms"), "nat": (1.0, "nats")}.get(units or "", (1.0, units or ""))


def result_words(case: Case, units: str | None, alpha: float) -> str:
    """The value with its interval, and whether a response was found at all."""
    factor, units = shown_units(units)
    digits = 0 if units == "ms" else 3 if case["marker"] == "isc" else 2
    value, low, high = (f"{factor * case[name]:.{digits}f}" for name in ("value", "low", "high"))
    if pd.isna(case["value"]):
        reason = case["reason"] if isinstance(case["reason"], str) else "not defined"
        return f"No value: {shorten(reason, _LONGEST, placeholder='…')}."
    if case["marker"] == VERDICT:
        return "Found." if case["value"] else "Not found."
    words = f"{value} {units}".strip() + (f" ({low} to {high})." if pd.notna(case["high"]) else ".")
    if pd.isna(p := case["own_p"]):
        return words
    what = "Synchrony" if case["marker"] == "isc" else "Response"
    if p >= alpha:
        return f"{words} {what} not found ({p_text(p)})."
    if case["own_p_adjusted"] >= alpha:
        return f"{words} {what} uncertain: {p_text(p)}, but not after correction across people."
    return f"{words} {what} found ({p_text(p)})."


def amount_words(case: Case, kind: str) -> str:
    def spelled(amount: float) -> str:
        if kind == "coverage":
            return f"{amount:.0%}"
        return f"{amount / 60:.1f}" if kind == "duration" else f"{amount:,.0f}"

    if pd.isna(case["amount"]):
        return "none"
    unit = {"duration": "min", "coverage": "of the mask"}.get(kind, kind.removeprefix("n_"))
    usual = f" (reference {spelled(case['reference_amount'])})" if pd.notna(case["reference_amount"]) else ""
    return f"{spelled(case['amount'])} {unit}{usual}"


def standing_words(case: Case, alpha: float) -> str:
    """Where the person stands against the reference."""
    n = case["n_reference"]
    if pd.isna(case["value"]):
        words = "Not compared."
    elif case["marker"] == VERDICT:
        words = (
            f"Found in {round(case['reference_mean'] * n)} of {n} people."
            if n
            else "The reference has no result."
        )
    elif pd.isna(case["p"]):
        words = f"Not compared: {case['test_reason']}."
    else:
        sides = ("Earlier", "Later") if case["marker"].endswith("latency") else ("Lower", "Higher")
        side = sides[int(case["z"] > 0)] if case["p"] < alpha else "No difference shown"
        if case["p"] < alpha <= case["p_adjusted"]:
            side += ", but not after correction across markers"
        words = f"{side}: z = {case['z']:.1f}, {p_text(case['p'])} ({n} people)."
    return f"{words} Caution: {case['note']}." if isinstance(case["note"], str) else words
