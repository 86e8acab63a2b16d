"""`jaxrel cache`."""

import argparse
import sys

from .._runtime import store
from .._runtime.progress import paused
from .output import show

SUMMARY = "Show where compiled programs are kept, or delete them."
EXAMPLES = """examples:
  jaxrel cache
  jaxrel cache --clear

JAXREL_CACHE_DIR names another folder; set to nothing, it turns the cache off."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--clear", action="store_true", help="delete them; other files in the folder stay")


def run(arguments: argparse.Namespace) -> int:
    if (home := store.location()) is None:
        text = "The cache is off, because JAXREL_CACHE_DIR is empty."
    else:
        if arguments.clear:
            for entry in store.entries(home):
                entry.path.unlink(missing_ok=True)
        sizes = [entry.size for entry in store.entries(home)]
        count = f"{len(sizes):,} compiled program{'s' if len(sizes) != 1 else ''}"
        text = f"{home}: {count}, {sum(sizes) / 2**20:.1f} of at most {store.MOST_BYTES >> 20} MB."
    with paused():
        show(f"{text}\n", sys.stdout)
    return 0
