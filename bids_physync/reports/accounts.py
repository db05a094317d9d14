"""The parts of a report that account for the run: what ran, for whom, with which warnings and methods."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from bids_physync import __version__
from bids_physync.entities import Source
from bids_physync.outputs.records import Record
from bids_physync.outputs.results import Results
from bids_physync.reports.blocks import Block, Caution, Folded, Heading, Table, Text

_OPEN_REMARKS = 4
_MOST_WAYS = 4
_STATUSES = ("used", "partly used", "unusable", "failed", "skipped", "missing")


def run_name(source: Source | None) -> str:
    """A run as a participant's report calls it."""
    return source.stem.partition("_")[2].replace("_", " ") if source else ""


def remarks(records: Sequence[Record]) -> Iterator[Block]:
    """Failures, then warnings, each once with the runs that it concerns."""
    runs: dict[str, list[str]] = {}
    for record in records:
        if record.status == "failed":
            yield Caution(f"Failed: {record.reason}")
        elif record.status == "skipped" and record.key:
            runs.setdefault(f"Skipped: {record.reason}.", []).append(run_name(record.source))
        for note in record.notes:
            runs.setdefault(note, []).append(run_name(record.source))
    cautions = [
        Caution(f"{note} ({', '.join(names)})" if any(names) else note) for note, names in runs.items()
    ]
    yield from cautions[:_OPEN_REMARKS]
    if rest := cautions[_OPEN_REMARKS:]:
        yield Folded(f"More warnings ({len(rest)})", rest)


def steps_summary(results: Results, titles: Mapping[str, str]) -> Iterator[Block]:
    rows, skipped = [], []
    for name, title in titles.items():
        records = results.steps(name)
        if any(record.key for record in records):
            counts = Counter(record.status.replace("running", "unfinished") for record in records)
            rows.append(f"{title}: " + ", ".join(f"{count} {status}" for status, count in counts.items()))
        elif records:
            skipped.append((title, records[0].reason))
    yield Text(". ".join(rows) + "." if rows else "The data allow no analysis.")
    if skipped:
        yield Folded(
            f"Skipped: {', '.join(title for title, _ in skipped)}",
            [Table(pd.DataFrame(skipped, columns=["Analysis", "Why"]))],
        )


def who_was_used(results: Results, titles: Mapping[str, str]) -> Iterator[Block]:
    frame = results.group_table("overview", "table")
    if frame is None:
        return
    frame = frame.assign(analysis=frame["analysis"].map(lambda name: titles.get(name, name)))
    people = frame.drop_duplicates("participant_id")
    groups = people["group"].fillna("no group").value_counts().drop("all", errors="ignore")
    sizes = ", ".join(f"{name} {count}" for name, count in groups.items())
    yield Text(f"{len(people)} participants{': ' * bool(sizes)}{sizes}.")
    nobody = (
        frame.groupby("analysis")["status"].transform(lambda status: status.eq("skipped").all()).astype(bool)
    )
    ran = frame[~nobody]
    counts = pd.crosstab(ran["analysis"], ran["status"]).reindex(ran["analysis"].unique())
    counts = counts[[status for status in _STATUSES if status in counts]].reset_index()
    yield Table(counts.rename(columns=str.capitalize), "Participants in each analysis.")
    labels = {
        "participant_id": "Participant",
        "group": "Group",
        "analysis": "Analysis",
        "status": "Status",
        "reason": "Why",
    }
    if len(faulty := ran[~ran["status"].isin(["used", "skipped"])]):
        yield Table(faulty, "Who was left out, in whole or in part.", labels)
    if len(lacking := frame[frame["status"] == "skipped"]):
        who = lacking.groupby(["analysis", "reason"], sort=False)["participant_id"]
        named = who.agg(lambda ids: "everyone" if len(ids) == len(people) else ", ".join(ids)).reset_index()
        yield Folded(
            "What the data did not allow, and why", [Table(named, "", labels | {"participant_id": "For"})]
        )
    everyone = ran.pivot(index="participant_id", columns="analysis", values="status")[
        ran["analysis"].unique()
    ]
    everyone.insert(0, "Group", people.set_index("participant_id")["group"])
    yield Folded(
        "Every participant, with a link to their report",
        [Table(everyone.rename_axis("Participant").reset_index())],
    )


def methods_text(results: Results, titles: Mapping[str, str]) -> list[Text | Heading]:
    """Only the analyses whose group step finished are described and cited."""
    done = [
        record for name in titles for record in results.steps(name, group=True) if record.status == "done"
    ]
    paragraphs = {
        record.analysis: " ".join(
            [*_participant_methods(results.steps(record.analysis)), record.methods]
        ).strip()
        for record in done
    }
    described = [record for record in done if paragraphs[record.analysis]]
    seed = next((record.settings["command"]["random_seed"] for record in done), 0)
    blocks: list[Text | Heading] = [
        Text(f"The data were analysed with bids_physync {__version__} (random seed {seed}).")
    ]
    blocks += [Text(f"{titles[record.analysis]}. {paragraphs[record.analysis]}") for record in described]
    if references := sorted({reference for record in described for reference in record.references}):
        blocks += [Heading("References"), *map(Text, references)]
    return blocks


def _participant_methods(records: Sequence[Record]) -> list[str]:
    """What the participant level did. Where recordings were treated differently, each way with its count."""
    ways = Counter(record.methods for record in records if record.status == "done" and record.methods)
    if len(ways) <= 1:
        return list(ways)
    told = [f"In {n} of {ways.total()} recordings: {text}" for text, n in ways.most_common(_MOST_WAYS)]
    return told + ["The sidecars describe the others."] * (len(ways) > _MOST_WAYS)
