"""Write how many components were removed from everyone's recordings as one table."""

import logging

from bids_physync.analyses.context import GroupContext

logger = logging.getLogger(__name__)


def run(context: GroupContext) -> str:
    context.collect()
    metrics = context.results.find("ica", "metrics")
    if len({bool(output.table()["iclabel"][0]) for output in metrics if output.source.datatype == "eeg"}) > 1:
        logger.warning(
            'ICLabel labelled only some recordings. [preparation] labeller = "rules" treats all alike.'
        )
    return ""
