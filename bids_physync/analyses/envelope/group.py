"""Latencies and amplitudes by diagnosis, and again with those who follow commands as their own group."""

import logging

import numpy as np
import pandas as pd

from bids_physync.analyses.context import GroupContext
from bids_physync.analyses.envelope.averages import write_averages
from bids_physync.analyses.shared.group_tests import Plan, write_group_tests
from bids_physync.errors import InputError, UsageError

logger = logging.getLogger(__name__)

FOLLOWERS = "CF+"
_MEASURES = {
    "cl1_latency": "CL1 latency (s)",
    "cl2_latency": "CL2 latency (s)",
    "log_cl2_latency": "CL2 latency (natural log of s)",
    "cl1_amplitude": "Size of CL1 (|r|)",
    "cl2_amplitude": "Size of CL2 (|r|)",
    "multichannel_cl1_latency": "Multichannel CL1 latency (s)",
    "multichannel_cl2_latency": "Multichannel CL2 latency (s)",
    "trf_accuracy": "Response function's accuracy (r)",
}
_YES = {"true", "yes", "y", "1", "1.0", "+", "positive", "cf+"}
_NO = {"false", "no", "n", "0", "0.0", "-", "negative", "cf-"}


def run(context: GroupContext) -> str:
    frame = context.collect()
    try:
        reference = context.design.reference_group
    except UsageError:  # it may be in the cohort of `--derivatives reference`; otherwise the tests warn
        reference = None
    write_averages(context, reference)
    if lone := frame.loc[frame["single_peak"].eq(True), "participant_id"].nunique():
        logger.warning("A single peak is tested as CL1, though it may be a CL2. People with one: %d.", lone)
    # A peak's sign depends on the channel and the reference, so sizes are compared.
    tested = frame.assign(
        grouping="diagnosis",
        log_cl2_latency=np.log(frame["cl2_latency"].astype(float)),
        **{name: frame[name].astype(float).abs() for name in ("cl1_amplitude", "cl2_amplitude")},
    )
    follows = _followers(context, frame) & (frame["group"] != reference)
    if follows.any():
        regrouped = tested.assign(
            grouping="command_following", group=tested["group"].mask(follows, FOLLOWERS)
        )
        tested = pd.concat([tested, regrouped], ignore_index=True)
    measures = {
        name: label for name, label in _MEASURES.items() if name[:2] == "cl" or tested[name].notna().any()
    }
    write_group_tests(context, tested, Plan(measures, by=("grouping",)))
    again = f", and again with the patients who follow commands as a group of their own ({FOLLOWERS})"
    return f"Latencies and sizes of the peaks were compared between the groups{again * bool(follows.any())}."


def _followers(context: GroupContext, frame: pd.DataFrame) -> pd.Series:
    """Whether each row's person follows commands: by the study's own column, else in any `imagery` task."""
    column = context.study.envelope.command_following
    verdicts = context.results.stack("imagery")
    if column is None and "command_following" in verdicts and verdicts["command_following"].notna().any():
        return frame["participant_id"].isin(
            verdicts.loc[verdicts["command_following"].eq(True), "participant_id"]
        )
    if column is None and not context.design.has("command_following"):
        return pd.Series(False, frame.index)
    column = column or "command_following"
    words = context.design.values(frame, column).map(str.casefold, na_action="ignore")
    if unknown := set(words.dropna()) - _YES - _NO:
        cause = f"the column `{column}` holds `{min(unknown)}`"
        raise InputError(context.design.root, cause, "Write true, false or n/a")
    return words.isin(_YES)
