"""Inter-subject correlation: error rates and power on simulations, and agreement on public data."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import PUBLIC_DATA, command_cost, table
from benchmarks.validation import _isc_group, _isc_person
from bids_physync.methods.isc_pairs import Panel, Roster
from bids_physync.methods.isc_voxels import voxel_maps
from bids_physync.outputs.results import Results
from tests.support import new_dataset, write, write_physio

_MARGIN = 15.0  # s that the concert files run before and after the piece


def write_concert(public_data: Path, root: Path, concert: int, *, with_applause: bool = False) -> Path:
    frame = pd.read_csv(public_data / f"concert-breathing/Case2_Sae{concert}_AudResp.csv.gz", index_col=0)
    for person, belt in frame.items():
        write_physio(new_dataset(root), f"sub-{person}_task-music", {"respiratory": belt}, 25, -_MARGIN)
    duration = frame.index[-1] - (0 if with_applause else _MARGIN)
    write(root / "task-music_events.tsv", f"onset\tduration\tstim_file\n0\t{duration}\tpiece.wav\n")
    return root


def _analyse(
    data: Path, out: Path, study: str = "", levels: tuple[str, ...] = ("participant", "group")
) -> Results:
    file = write(out.with_suffix(".toml"), study)
    for level in levels:
        command_cost(data, out, level, "--analyses", "isc", "--config-file", file, "--nprocs", 1, "-q")
    return Results.load(out, ["group"])


def _overall(results: Results) -> pd.DataFrame:
    return results.group_table("isc").query("stimulus == 'all' and usable")


def _p(results: Results, test: str, factor: str) -> float:
    tests = results.group_table("isc", "tests").query("measure == 'isc' and stimulus == 'all'")
    return float(tests[(tests["test"] == test) & (tests["factor"] == factor)]["p"].iloc[0])


def _line(name: str, scores: pd.DataFrame, expected: str = "") -> list[object]:
    counts = [f"{scores[column].lt(0.05).sum()} of {len(scores)}" for column in ("p_fdr", "p_shift_all_fdr")]
    means = [scores[column].mean() for column in ("isc", "null_sd", "isc_mismatched")]
    return [name, *("" if np.isnan(mean) else f"{mean:.4f}" for mean in means), *counts, expected]


def _public(folder: Path) -> str:
    data, rows = PUBLIC_DATA / "lectures", []
    study = (data / "code/study.toml").read_text()
    results = _analyse(data, folder / "lectures", study)
    rows += [
        _line(f"Lectures, heart rate, {name}", own) for name, own in _overall(results).groupby("condition")
    ]
    attention = _p(results, "paired_t", "condition"), _p(results, "swap_conditions", "condition")
    results = _analyse(data, folder / "lectures", f"{study}\n[isc]\nskip = 20\n", ("group",))
    rows.append(
        _line("The same, attentive, `skip = 20`", _overall(results).query("condition == 'attentive'"))
    )
    rows.append(
        _line("Speech, EEG, first component", _overall(_analyse(PUBLIC_DATA / "speech", folder / "speech")))
    )
    for concert, applause in ((1, False), (2, False), (1, True)):
        name = f"concert{concert}{applause}"
        data = write_concert(PUBLIC_DATA, folder / name, concert, with_applause=applause)
        results = _analyse(data, folder / f"{name}-out", '[isc]\nsignals = "breathing"\n')
        label = f"Concert {concert}, breathing" + ", and the 15 s after the piece" * applause
        rows.append(_line(label, _overall(results), f"{_p(results, 'shift_all', 'mean'):.2g}"))
    header = [
        "Data",
        "Mean ISC",
        "Null SD",
        "Mismatched",
        "`p_fdr` < 0.05",
        "`p_shift_all_fdr` < 0.05",
        "p of the mean",
    ]
    return (
        f"{table(header, rows)}\n\nIn the lectures, attentive is above distracted with p = {attention[0]:.1g} by the "
        f"paired t-test and {attention[1]:.1g} by `swap_conditions`. When the first concert's piece ends, many "
        "listeners sigh or move at once; a presentation that includes those seconds shows it, and gets a warning. "
        "The band of 1 to 15 Hz for EEG was chosen among three on the speech recordings. Data: Madsen, Kuppa and "
        "Parra (lectures); Fuglsang, Wong and Hjortkjær (speech); Upham (concerts)."
    )


def _brainiak() -> str:
    from brainiak.isc import isc

    rng = np.random.default_rng(0)
    series = rng.normal(size=(10, 500, 200)) + rng.random((500, 1)) * rng.normal(size=(500, 200))
    series = (series - series.mean(-1, keepdims=True)) / series.std(-1, keepdims=True)
    maps = voxel_maps(
        Panel("", series, np.arange(10)), Roster(list("abcdefghij"), np.ones((10, 10), dtype=bool))
    )
    alone = np.abs(np.tanh(maps.leave_one_out) - isc(series.T)).max()
    paired = np.abs(
        np.tanh(maps.pairwise.mean(axis=0)) - isc(series.T, pairwise=True, summary_statistic="mean")
    ).max()
    return (
        f"BOLD maps of 10 simulated people and 500 voxels differ from BrainIAK's by at most {alone:.0e} "
        f"(leave-one-out) and {paired:.0e} (pairwise). BOLD, MEG and patients were checked on simulations only."
    )


def run() -> str:
    parts = [
        "## isc\n\n### One person\n\nFalse positives, on series with a spectrum like heart rate's:",
        _isc_person.false_positives(),
        _isc_person.brain_false_positives(),
        "Shifts do not control for what all people do at the same time whatever the stimulus:",
        _isc_person.confounds(),
        _isc_person.power_and_coverage(),
        "### Groups\n\nFalse positives with 20 people a level. The classical tests are the paper's. They are given "
        "for comparison with it, and are too liberal because scores share pairs. The bootstrap is conservative "
        "where there is no synchrony at all; `shift_all` and `shift_scored` answer that question better.",
        _isc_group.false_positives(),
        "Power with 20 synchronised people against 20 that are not (100 studies a cell):",
        _isc_group.power(),
        "### Public data and other programs",
    ]
    if PUBLIC_DATA.is_dir():
        with tempfile.TemporaryDirectory() as folder:
            parts.append(_public(Path(folder)))
    return "\n\n".join([*parts, _brainiak()])
