"""Write everyone's presentations as one table, with groups and conditions."""

from bids_physync.analyses.context import GroupContext
from bids_physync.analyses.presentations.stored import describe, everyone


def run(context: GroupContext) -> str:
    frame = everyone(context.results, context.design, context.study)
    columns = {
        **describe(frame),
        "recording": "The entities of the run",
        "datatype": "The folder of its results",
    }
    context.out.table("presentations", frame, columns)
    aligned = frame["aligned_by"].isin(["waveform", "envelope"])
    if not aligned.any():
        return ""
    moved = 1000 * (frame["onset"] - frame["logged_onset"])[aligned].abs()
    return (
        f"The onsets of {aligned.sum()} of {len(frame)} presentations were found by cross-correlating the stimulus "
        f"with a recorded audio channel, which moved them by a median of {moved.median():.0f} ms."
    )
