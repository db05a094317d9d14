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
    return ""
