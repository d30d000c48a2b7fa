"""What the benchmarks share: the tests' problems, Markdown tables and a command line."""

import argparse
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")
ROOT = Path(__file__).parent.parent
sys.path.append(str(ROOT / "tests" / "support"))
warnings.simplefilter("ignore")  # of unresolved layers and of the flux schemes


def row(*cells) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells) -> None:
    row(*cells)
    row(*["---"] * len(cells))


def main(description: str | None, *tables: Callable[[], None]) -> None:
    """Print the tables that the command line names."""
    by_name = {table.__name__: table for table in tables}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("tables", nargs="+", choices=by_name)
    for name in parser.parse_args().tables:
        by_name[name]()
