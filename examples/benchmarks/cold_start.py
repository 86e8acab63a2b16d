"""What compiling costs: `jaxrel fit` from a cold start, and with --table the whole of Kayal's Table 1."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

COMMANDS = {
    "import jax": ["-c", "import jax"],
    "jaxrel fit": ["-m", "jaxrel", "fit", "musa", "--family", "chen", "-s", "3", "-k", "6"],
}


def command_line():
    times = {name: [] for name in COMMANDS}
    for _ in range(9):
        for name, arguments in COMMANDS.items():
            started = time.perf_counter()
            subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
            times[name].append(time.perf_counter() - started)
    bare, fit = map(statistics.median, times.values())
    print(f"import jax {bare:.2f} s, jaxrel fit {fit:.2f} s: {fit / bare:.1f} times")


def table_1():
    started = time.perf_counter()
    sys.path.insert(0, str(Path(__file__).parents[1]))
    import kayal_2020 as paper

    import jaxrel

    studies = [jaxrel.simulate(paper.scenarios(b), paper.table_1_methods(b), paper.REPLICATIONS) for b in paper.BLOCKS]
    total, compiling = time.perf_counter() - started, sum(study.seconds["compile"] for study in studies)
    print(f"Table 1 of Kayal et al. (2020): {total:.0f} s, of which {100 * compiling / total:.0f}% compiling")


if __name__ == "__main__":
    table_1() if "--table" in sys.argv else command_line()
