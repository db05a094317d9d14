"""`bids-physync-simulate OUTPUT_DIR`."""

import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from bids_physync.caches import prepare_caches
from bids_physync.errors import ExitCode, PhysyncError
from bids_physync.outputs.atomic import output_errors
from bids_physync.parsing import Parser, positive
from bids_physync.simulate import PARTS


def _parser() -> Parser:
    parser = Parser(
        prog="bids-physync-simulate", description="Write a small BIDS study with planted effects."
    )
    parser.add_argument("output_dir", metavar="OUTPUT_DIR", type=Path, help="a new or empty folder")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="default: all")
    parser.add_argument("--controls", type=positive, default=8, metavar="N", help="default: 8")
    parser.add_argument("--patients", type=int, default=12, metavar="N", help="default: 12")
    parser.add_argument("--minutes", type=positive, default=5, metavar="N", help="of each film; default: 5")
    parser.add_argument("--random-seed", "--random_seed", type=int, default=0, metavar="N", help="default: 0")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    try:
        arguments = _parser().parse_args(argv)
        root = arguments.output_dir
        prepare_caches()
        with output_errors(root):
            root.mkdir(parents=True, exist_ok=True)
            if any(root.iterdir()):
                raise PhysyncError(f"{root}: is not empty. Give a new folder.", ExitCode.CANNOT_CREATE)
            from bids_physync.simulate.dataset import simulate

            simulate(
                root,
                arguments.parts,
                controls=arguments.controls,
                patients=max(0, arguments.patients),
                minutes=arguments.minutes,
                seed=arguments.random_seed,
                on_part=lambda name: print(f"Simulating {name}", flush=True),
            )
    except PhysyncError as error:
        print(f"error: {error}", file=sys.stderr)
        return int(error.exit_code)
    except KeyboardInterrupt:
        return int(ExitCode.INTERRUPTED)
    print("Now run:")
    for level in ("participant", "group"):
        words = ["bids-physync", root, f"{root}-out", level, "--config-file", root / "code" / "study.toml"]
        print(f"  {shlex.join(map(str, words))}")
    return 0
