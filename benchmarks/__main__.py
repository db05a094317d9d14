"""`python -m benchmarks {performance,validation} [SECTION...]` measures and rewrites that page of the docs.

A section is a module of the page's package whose `run()` returns Markdown under a `##` heading. The
package's docstring opens the page.
"""

import argparse
import fcntl
import os
import pkgutil
import re
from importlib import import_module

from benchmarks.harness import REPOSITORY


def replace_section(page: str, name: str, text: str, order: list[str]) -> None:
    """Put `text` in place of one section, and keep the others as they were measured."""
    path = REPOSITORY / "docs" / f"{page}.md"
    with path.open("a+", encoding="utf-8") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        file.seek(0)
        parts = re.split(r"<!-- section: (\w+) -->\n", file.read())
        sections = {**dict(zip(parts[1::2], parts[2::2], strict=True)), name: text}
        file.truncate(0)
        file.write(f"{import_module(f'benchmarks.{page}').__doc__}".strip() + "\n")
        for key in order:
            if key in sections:
                file.write(f"\n<!-- section: {key} -->\n{sections[key].strip()}\n")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("page", choices=["performance", "validation"])
    parser.add_argument("sections", nargs="*", help="default: all")
    arguments = parser.parse_args()
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
        os.environ[variable] = "1"
    package = import_module(f"benchmarks.{arguments.page}")
    names = [found.name for found in pkgutil.iter_modules(package.__path__) if found.name[0] != "_"]
    for name in arguments.sections or names:
        text = import_module(f"{package.__name__}.{name}").run()
        print(text, end="\n\n", flush=True)
        replace_section(arguments.page, name, text, names)


if __name__ == "__main__":
    main()
