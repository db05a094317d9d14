"""The brain's response to the envelope of natural speech (Braiman et al. 2018)."""

from pathlib import Path

from bids_physync.analyses.base import Analysis, Unit, planned_presentations
from bids_physync.analyses.preparation import has_brain_recording, with_preparation
from bids_physync.entities import Source
from bids_physync.errors import InputError, NotApplicable
from bids_physync.inputs.dataset import Participant, Run
from bids_physync.inputs.presentations import Presentation, matches
from bids_physync.inputs.signals import channel_files, stim_channels
from bids_physync.settings import Study

BRAIMAN = (
    "Braiman C, et al. (2018). Cortical response to the natural speech envelope correlates with neuroimaging "
    "evidence of cognition in severe brain injury. Current Biology 28, 3833. doi:10.1016/j.cub.2018.10.057"
)
_VIDEOS = (".mp4", ".m4v", ".avi", ".mov", ".mkv", ".mpg", ".mpeg", ".webm", ".wmv", ".ogv", ".flv")


def is_video(path: Path) -> bool:
    return path.suffix.lower() in _VIDEOS


def was_heard(shown: Presentation) -> bool:
    """A speaker's own speech is no stimulus: their muscles follow its envelope."""
    return shown.attributes.get("role", "").casefold() != "speaker"


def units(participant: Participant, study: Study) -> list[Unit]:
    settings = study.envelope
    recorded = [run for run in participant.runs if has_brain_recording(run)]
    found: dict[Source, list[tuple[Run, list[Path]]]] = {}
    problems: dict[Source, str] = {}
    for run in recorded:
        if settings.tasks and not matches(run.task, settings.tasks):
            continue
        source = run.source.without("run") if settings.pool_runs else run.source
        try:
            if sounds := _sound_files(participant, run, study):
                found.setdefault(source, []).append((run, sounds))
        except InputError as error:
            problems[source] = str(error)
    if not found and not problems:
        raise NotApplicable(
            f"no EEG or MEG run has a sound file in stimuli/, or a `_stim` file with a column `{settings.stim_column}`"
            if recorded
            else "there is no EEG or MEG recording"
        )
    return [Unit(source, problem=problem) for source, problem in problems.items()] + [
        Unit(
            source,
            tuple(run for run, _ in runs),
            tuple(dict.fromkeys(path for _, paths in runs for path in paths)),
        )
        for source, runs in found.items()
        if source not in problems
    ]


def _sound_files(participant: Participant, run: Run, study: Study) -> list[Path]:
    """A missing sound is a fault, unless it is a film or the dataset shares no stimuli at all."""
    heard = list(filter(was_heard, planned_presentations(participant, run, study)))
    named = [shown.file for shown in heard if shown.file and (run.root / "stimuli").is_dir()]
    files = [path for path in named if path.exists() or not is_video(path)]
    return [*files, *channel_files(run, stim_channels(run, study.envelope.stim_column))] if heard else []


ANALYSIS = Analysis(
    "envelope",
    "Response to the speech envelope",
    version=1,
    units=units,
    requires=with_preparation("presentations", ica=False),
    group_uses=("imagery",),
    tables=("envelope",),
    random=True,
    references=(BRAIMAN,),
)
