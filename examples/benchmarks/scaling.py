"""Time and memory at ten times the replicates, the sample size and a file's size. A process for each case."""

import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxrel

CASES = {
    "replicates, 200,000 to 2,000,000": (("study", 30, 200_000), ("study", 30, 2_000_000)),
    "systems, 30 to 300": (("study", 30, 50_000), ("study", 300, 50_000)),
    "systems, 300 to 3,000": (("study", 300, 5000), ("study", 3000, 5000)),
    "rows of a file, 100,000 to 1,000,000": (("file", 100_000), ("file", 1_000_000)),
    "columns of a file, 500 to 5,000": (("wide", 500), ("wide", 5000)),
}


def peak_mb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measure(kind, size, replications=None):
    """The median seconds of three runs, and how far they raise the peak memory above that of a small first run."""
    with tempfile.TemporaryDirectory() as folder:
        if kind == "study":
            model = jaxrel.Model("chen", shared=["beta"])
            params, plan = dict(zip(model.names, (1.5, 2, 0.5), strict=True)), jaxrel.Plan((size, 4), size)
            scenario = jaxrel.Scenario(model, params, jaxrel.SOutOfK(1, 4), plan)
            jaxrel.simulate(scenario, {"mle": jaxrel.MLE("logit")}, replications=2000, progress=False)
        else:
            path, (rows, components) = Path(folder, "data.csv"), (size, 1) if kind == "file" else (10, size)
            header = ",".join([*(f"strength_{i + 1}" for i in range(components)), "stress"])
            np.savetxt(path, np.random.default_rng(0).gamma(5, 9, (rows, components + 1)), "%.4f", ",", header=header)
        before, times = peak_mb(), []
        for _ in range(3):
            started = time.perf_counter()
            jaxrel.simulate(
                scenario, {"mle": jaxrel.MLE("logit")}, replications=replications, progress=False
            ) if kind == "study" else jaxrel.read(path)
            times.append(time.perf_counter() - started)
    return statistics.median(times), peak_mb() - before


if __name__ == "__main__" and len(sys.argv) > 1:
    print(json.dumps(measure(*json.loads(sys.argv[1]))))
elif __name__ == "__main__":
    rows = []
    for name, pair in CASES.items():
        small, large = (
            json.loads(subprocess.check_output([sys.executable, __file__, json.dumps(case)])) for case in pair
        )
        times = {"seconds": small[0], "then": large[0], "ratio": large[0] / small[0]}
        rows.append({"ten times the": name} | times | {"added MB": round(small[1]), "then, MB": round(large[1])})
    print(jaxrel.Table(rows, digits=3).to_markdown())
