"""The time from Enter to the answer, in new processes: imports, compiling and all. Needs numba.

Each job runs with an empty cache and then again, in turns with what it is compared to. The medians are reported.
"""

import argparse
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jaxrel

HERE = Path(__file__).resolve().parent
JOBS = {
    "The 18-cell table, from a typed CDF": [HERE / "grids.py", "typed"],
    "The 18-cell table, from the shipped family": [HERE / "grids.py", "table"],
    "A grid of 12, MLE and Lindley": [HERE / "grids.py", "grid"],
    "Its largest cell alone": [HERE / "grids.py", "largest"],
    "A first analysis, one parameter a side": [HERE / "first_analysis.py", "one"],
    "A first analysis, a shared shape as well": [HERE / "first_analysis.py", "shared"],
    "jaxrel fit musa": "-m jaxrel fit musa --family chen -s 3 -k 6",
    "jaxrel fit jute --method all": "-m jaxrel fit jute --family weibull -s 3 -k 5 --method all",
    "jaxrel compare jute": "-m jaxrel compare jute -s 3 -k 5",
}
OF_THE_OTHER = ["other, empty cache", "other, again"]
SCIPY_SHARE = 40  # The SciPy loop runs this fraction of the table's 4000 replications, and its time is scaled up.


def run(arguments, cache="", checkout=HERE.parents[1]):
    """The seconds that a new interpreter takes, and what it prints."""
    arguments = arguments.split() if isinstance(arguments, str) else arguments
    environment = os.environ | {"JAXREL_CACHE_DIR": cache, "PYTHONPATH": str(checkout)}
    started = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=environment, cwd=HERE)
    return time.perf_counter() - started, done.stdout


def turn(other):
    seconds, printed = run([HERE / "scipy_table.py", str(4000 // SCIPY_SHARE)])
    times = {"SciPy": seconds + (SCIPY_SHARE - 1) * float(printed.split()[-1])}
    times |= {"import": run(["-c", "import jax"])[0], "Numba": run([HERE / "tables.py"])[0]}
    for name, arguments in JOBS.items():
        with tempfile.TemporaryDirectory() as cache:
            times |= {(name, when): run(arguments, cache)[0] for when in ("empty cache", "again")}
        if other:
            with tempfile.TemporaryDirectory() as cache:
                times |= {(name, when): run(arguments, cache, other.resolve())[0] for when in OF_THE_OTHER}
    return times


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="also time another version")
    arguments = parser.parse_args()
    turns = [turn(arguments.against) for _ in range(arguments.turns)]
    times = {key: statistics.median(each[key] for each in turns) for key in turns[0]}
    columns = ["empty cache", "again"] + (OF_THE_OTHER if arguments.against else [])
    rows = [
        {"seconds for": name} | {column: times.get((name, column), math.nan) for column in columns} for name in JOBS
    ]
    print(jaxrel.Table(rows, digits=3).to_markdown())
    table, _, grid, largest = rows[:4]
    print(f"import jax: {times['import']:.2f} s")
    for name in ("Numba", "SciPy"):
        cold, warm = (table[column] / times[name] for column in columns[:2])
        print(f"The table by {name}: {times[name]:.3g} s. A typed CDF takes {cold:.3g} times that, then {warm:.3g}.")
    print(f"The grid takes {grid['empty cache'] / largest['empty cache']:.2f} times its largest cell, from cold.")


if __name__ == "__main__":
    main()
