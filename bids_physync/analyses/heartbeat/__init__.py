"""Heartbeat-evoked responses and the heartbeat-induced network."""

from pathlib import Path

from bids_physync.analyses.base import Analysis, Unit
from bids_physync.analyses.preparation import has_brain_recording, with_preparation
from bids_physync.entities import Source
from bids_physync.errors import InputError, NotApplicable
from bids_physync.inputs.dataset import Participant, Run
from bids_physync.inputs.meeg import recording_files
from bids_physync.inputs.presentations import matches
from bids_physync.inputs.signals import cardiac_channels
from bids_physync.settings import Study

_REFERENCES = (
    "Kim J, Jeong B (2019). Heartbeat induces a cortical theta-synchronized network in the resting state. "
    "eNeuro 6(4). doi:10.1523/ENEURO.0200-19.2019",
    "Vinck M, et al. (2011). An improved index of phase-synchronization for electrophysiological data in the "
    "presence of volume-conduction, noise and sample-size bias. NeuroImage 55, 1548. "
    "doi:10.1016/j.neuroimage.2011.01.055",
    "Zalesky A, Fornito A, Bullmore ET (2010). Network-based statistic: identifying differences in brain "
    "networks. NeuroImage 53, 1197. doi:10.1016/j.neuroimage.2010.06.041",
)


def units(participant: Participant, study: Study) -> list[Unit]:
    """The runs of a task are one unit: their epochs are pooled."""
    settings = study.heartbeat
    recorded = [run for run in participant.runs if has_brain_recording(run)]
    if not recorded:
        raise NotApplicable("there is no EEG or MEG recording")
    pooled: dict[Source, list[Run]] = {}
    for run in recorded:
        if not settings.tasks or matches(run.task, settings.tasks):
            pooled.setdefault(run.source.without("run"), []).append(run)
    if not pooled:
        raise NotApplicable("no EEG or MEG recording is of the [heartbeat] tasks")
    found = []
    for source, runs in pooled.items():
        try:
            if with_ecg := [run for run in runs if _may_have_ecg(run, study)]:
                files = [path for run in with_ecg for path in recording_files(run)]
                found.append(
                    Unit(source, tuple(with_ecg), (*files, *_model_files(participant, source, study)))
                )
        except InputError as error:
            found.append(Unit(source, tuple(runs), problem=str(error)))
    if not found:
        raise NotApplicable(
            "no ECG channel was recorded with the EEG or MEG, and pulse peaks are no R peaks; "
            "[signals] cardiac names a channel"
        )
    return found


def _may_have_ecg(run: Run, study: Study) -> bool:
    types = {channel.type for channel in cardiac_channels(run, study.signals)}
    return bool(types if study.signals.cardiac_kind == "ecg" else types - {"PPG", "RATE"})


def _model_files(participant: Participant, source: Source, study: Study) -> list[Path]:
    settings = study.heartbeat
    if not settings.bands or settings.space_for(source.datatype) == "sensor":
        return []
    files = [path for path in (settings.atlas, settings.atlas_labels) if path]
    if root := participant.derivatives.get("freesurfer"):
        from bids_physync.inputs.anatomy import freesurfer_files, freesurfer_folder, t1_sidecars

        folder = freesurfer_folder(root, participant.id, source.get("ses"))
        files += (
            [*freesurfer_files(folder), *t1_sidecars(participant.root / participant.id, source.get("ses"))]
            if folder
            else []
        )
    return files


ANALYSIS = Analysis(
    "heartbeat",
    "Heartbeat responses and network",
    version=1,
    units=units,
    requires=with_preparation("presentations", "heart", ica=True),
    tables=("heartbeat",),
    random=True,
    references=_REFERENCES,
)
