"""The command line's parser. It imports nothing heavy, so that `--help` is quick."""

import argparse
from typing import Any

from bids_physync import __version__
from bids_physync.analyses import CHOICES
from bids_physync.parsing import Parser, positive

LEVELS = ("participant", "group")
DERIVATIVES = ("fmriprep", "fa", "freesurfer", "beats", "reference")


def build_parser() -> Parser:
    parser = Parser(
        prog="bids-physync",
        description="Brain-body synchrony from a BIDS dataset. Run the participant level, then the group level.",
        epilog="Research software: it gives no diagnosis. Flags may also be spelled with underscores.",
        allow_abbrev=False,
    )
    parser.add_argument("bids_dir", metavar="BIDS_DIR", help="the dataset; it is only read")
    parser.add_argument("output_dir", metavar="OUTPUT_DIR", help="where derivatives and reports go")
    parser.add_argument("analysis_level", metavar="{participant,group}", help="the level to run")

    def flag(group: Any, name: str, **more: Any) -> None:
        action = group.add_argument(name, **more)
        if "-" in name[2:]:
            hidden = {**more, "dest": action.dest, "help": argparse.SUPPRESS, "default": argparse.SUPPRESS}
            group.add_argument("--" + name[2:].replace("-", "_"), **hidden)

    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    what = parser.add_argument_group("what to analyse")
    for entity, prefix in (("participant", "sub-"), ("session", "ses-"), ("task", "task-")):
        flag(
            what,
            f"--{entity}-label",
            metavar="LABEL",
            help=f"only these, with or without {prefix}",
            **several,
        )
    flag(
        what, "--bids-filter-file", metavar="FILE", help="JSON file that narrows the files by their entities"
    )
    flag(
        what,
        "--analyses",
        metavar="NAME",
        help=f"of {', '.join(CHOICES)}; default: all that the data allow",
        **several,
    )
    flag(what, "--config-file", metavar="FILE", help="the study file (TOML)")
    flag(what, "--derivatives", metavar="NAME=DIR", help=f"other inputs: {', '.join(DERIVATIVES)}", **several)
    how = parser.add_argument_group("how to run")
    flag(how, "--nprocs", type=positive, metavar="N", help="cores to use; default: those this job was given")
    flag(how, "--random-seed", type=int, default=0, metavar="N", help="seed of every resampling; default: 0")
    flag(
        how,
        "--scheduler",
        metavar="WHERE",
        help="run on Dask: a scheduler's address, or slurm, pbs, sge or lsf",
    )
    for name, text in (
        ("--dry-run", "show what was found and what would run, and write nothing"),
        ("--overwrite", "compute again what is already done"),
        ("--reports-only", "draw the reports again from the derivatives"),
        ("--skip-bids-validation", "go on without a readable dataset_description.json"),
    ):
        flag(how, name, action="store_true", help=text)
    how.add_argument("-v", "--verbose", action="count", default=0, help="print every step and warning")
    how.add_argument("-q", "--quiet", action="store_true", help="print errors only")
    parser.add_argument("--version", action="version", version=f"bids-physync {__version__}")
    return parser
