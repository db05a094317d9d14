"""The names of the signals that are scored."""

HEART_RATE = "heart_rate"
WITHOUT_BREATHING = "heart_rate_without_breathing"
BREATHING = (
    "breathing",
    "inhalation_rate",
    "exhalation_rate",
    "inhalation_amplitude",
    "exhalation_amplitude",
)
SENSORS = ("eeg", "meg")
BOLD = "bold"
BRAIN = (*SENSORS, BOLD)
BUILT_IN = (HEART_RATE, WITHOUT_BREATHING, *BREATHING, *BRAIN)
# Physio columns that are scored without being named.
SKIN_CONDUCTANCE = ("eda", "gsr", "skin_conductance")
