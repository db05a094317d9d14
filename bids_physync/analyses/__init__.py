"""The list of analyses. Each is a package whose `__init__` holds an `ANALYSIS`; see docs/architecture.md."""

# In the order in which they run: each reads only from those before it.
ANALYSES = (
    "presentations",
    "heart",
    "breathing",
    "preparation",
    "ica",
    "isc",
    "complexity",
    "connectivity",
    "imagery",
    "envelope",
    "coupling",
    "heartbeat",
    "fa",
    "profile",
)
# Steps that run because an analysis needs them, and that nobody asks for by name.
SUPPORTING = ("presentations", "preparation", "ica")
# It runs at every group level, on whatever results there are.
SUMMARY = "profile"
CHOICES = tuple(name for name in ANALYSES if name not in (*SUPPORTING, SUMMARY))
