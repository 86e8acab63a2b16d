"""The wait for a plan or a report. Each job runs in a new process, with an empty cache and then again."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jaxrel

BRACKET = [
    *(Path(__file__).parents[1] / "bracket.xlsx", "--sheet", "Proof tests", "--sheet", "Field loads"),
    *("--ignore", "Batch"),
    *"--strength-family weibull --stress-family gumbel -s 4 -k 6 --level 0.9".split(),  # noqa: SIM905
]
SAMPLE_SIZE = [
    "plan",
    "sample-size",
    *BRACKET,
    "--lower-above",
    "0.999",
    "--plan",
    "strength=LifeTest([0]*n, stop_by=65)",
]
WEIBULL = (
    "--family weibull --shared shape --param strength.scale=2 stress.scale=1.8 shape=1.8 -s 2 -k 4 --plan stress=12"
)
JOBS = {
    "The bracket's r* bound": ["fit", *BRACKET, "--method", "rstar", "--side", "lower"],
    "Its sample size with more bolts alone: none will do": SAMPLE_SIZE,
    "The same with more loads too, by r*": [*SAMPLE_SIZE, "stress=4*n"],
    "Its report": ["fit", *BRACKET, "--report", "report.html"],
    "The best of 92,378 schemes": f"plan best-scheme {WEIBULL} --units 20 --failures 10 --max-duration 2.2".split(),
}


def seconds(arguments, folder):
    started, environment = time.perf_counter(), os.environ | {"JAXREL_CACHE_DIR": folder}
    done = subprocess.run(
        [sys.executable, "-m", "jaxrel", *arguments], cwd=folder, env=environment, capture_output=True
    )
    if done.returncode and b"No sample size will do" not in done.stderr:
        sys.exit(done.stderr.decode())
    return time.perf_counter() - started


if __name__ == "__main__":
    rows = []
    for name, arguments in JOBS.items():
        with tempfile.TemporaryDirectory() as folder:
            rows.append({"seconds for": name} | {turn: seconds(arguments, folder) for turn in ("empty cache", "again")})
    print(jaxrel.Table(rows, digits=3).to_markdown())
