"""Write how many components were removed from everyone's recordings as one table."""

from bids_physync.analyses.context import GroupContext


def run(context: GroupContext) -> str:
    context.collect()
    return ""
