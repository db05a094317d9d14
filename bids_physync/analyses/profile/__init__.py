"""Each person's markers side by side, against the reference group."""

from bids_physync.analyses.base import Analysis

_CRAWFORD = (
    "Crawford JR, Howell DC (1998). Comparing an individual's test score against norms derived from small "
    "samples. The Clinical Neuropsychologist 12, 482. doi:10.1076/clin.12.4.482.7241"
)

ANALYSIS = Analysis(
    "profile",
    "Profile",
    version=1,
    group_uses=("heart", "breathing", "isc", "complexity", "envelope", "imagery", "fa"),
    tables=("profile",),
    references=(_CRAWFORD,),
)
