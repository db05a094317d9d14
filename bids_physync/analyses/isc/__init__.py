"""Synchrony between people who met the same stimulus."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bids_physync.analyses.base import Analysis, Unit, planned_presentations
from bids_physync.analyses.heart import PEREZ
from bids_physync.analyses.isc.signals import BOLD, BRAIN, BUILT_IN, SENSORS, named_columns, wanted
from bids_physync.analyses.preparation import with_preparation
from bids_physync.analyses.presentations import stimulus_scans, with_scans
from bids_physync.errors import InputError, NotApplicable
from bids_physync.inputs.channels import Channel
from bids_physync.inputs.dataset import Participant, Run
from bids_physync.inputs.fmriprep import BoldRun
from bids_physync.inputs.signals import cardiac_channels, channel_files, find_channels, respiratory_channels
from bids_physync.settings import Study

_CHEN = (
    "Chen G, et al. (2016). Untangling the relatedness among correlations, part I: nonparametric approaches "
    "to inter-subject correlation analysis at the group level. NeuroImage 142, 248. "
    "doi:10.1016/j.neuroimage.2016.05.023"
)


@dataclass(frozen=True)
class ToStore:
    """What one run has beyond heart rate and breathing, which have steps of their own."""

    columns: Sequence[Channel] = ()
    sensors: bool = False
    bold: BoldRun | None = None


def units(participant: Participant, study: Study) -> list[Unit]:
    """A unit for each run with something to store, and one that notes the person's stimulus files."""
    bold = stimulus_scans(participant, study) if wanted(study.isc, [BOLD]) else {}
    names = named_columns(study.isc)
    found: list[Unit] = []
    files: dict[str, Path] = {}
    has_stimulus = has_body = False
    for run in with_scans(participant, bold).runs:
        if not (shown := planned_presentations(participant, run, study)):
            continue
        has_stimulus = True
        files |= {one.stimulus: one.file for one in shown if one.file and one.file.is_file()}
        with suppress(InputError):  # `heart` or `breathing` reports the file
            has_body = has_body or _has_body(run, study)
            columns = find_channels(run, study.signals, names=names) if names else []
            sensors = run.modality in SENSORS and bool(wanted(study.isc, SENSORS))
            if (detail := ToStore(columns, sensors, bold.get(run.source))) != ToStore([]):
                inputs = [*channel_files(run, columns), *(detail.bold.files if detail.bold else ())]
                found.append(Unit(run.source, (run,), tuple(inputs), detail))
    if not has_stimulus:
        raise NotApplicable("no run has a stimulus")
    if not (found or has_body):
        asked = " or ".join(f"`{name}`" for name in study.isc.signals)
        raise NotApplicable(
            f"no run with a stimulus has {asked or 'heart, breathing, EEG, MEG or fMRIPrep data'}"
        )
    return [Unit(participant.source, inputs=tuple(files.values()), detail=files), *found]


def _has_body(run: Run, study: Study) -> bool:
    if not wanted(study.isc, [name for name in BUILT_IN if name not in BRAIN]):
        return False
    return bool(cardiac_channels(run, study.signals) or respiratory_channels(run, study.signals))


def _requires(study: Study) -> tuple[str, ...]:
    return (
        with_preparation("presentations", ica=False)(study)
        if wanted(study.isc, SENSORS)
        else ("presentations",)
    )


ANALYSIS = Analysis(
    "isc",
    "Inter-subject correlation",
    version=1,
    units=units,
    requires=_requires,
    group_requires=("heart", "breathing"),
    tables=("isc", "signals"),
    references=(PEREZ, _CHEN),
)
