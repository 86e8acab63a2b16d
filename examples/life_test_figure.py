"""Draws docs/life_test.png: the same nine units under four rules."""

from pathlib import Path

from matplotlib.figure import Figure

import jaxrel
from jaxrel import LifeTest

REMOVED = [2, 0, 1, 2]
RUNS = {
    "removed=[2, 0, 1, 2]": (LifeTest(REMOVED), [0.3, 0.7, 1.2, 1.7]),
    "no_removals_after=1": (LifeTest(REMOVED, no_removals_after=1), [0.3, 0.7, 1.2, 1.7]),
    "stop_by=1.5": (LifeTest(REMOVED, stop_by=1.5), [0.3, 0.7, 1.2]),
    "run_until=2.3": (LifeTest(REMOVED, run_until=2.3), [0.3, 0.7, 1.2, 1.7, 2.05]),
}

figure = Figure(figsize=(8, 3.2), layout="constrained")
ax = figure.subplots()
for row, (test, failures) in enumerate(RUNS.values()):
    times, units = jaxrel.Sample(failures, scheme=test).withdrawals
    ax.plot([0, times.max()], [row, row], color="0.6")
    crosses = ax.plot(failures, [row] * len(failures), "x", color="C3", ms=8, mew=2)
    arrows = ax.plot(times, [row - 0.22] * len(times), "^", color="C0")
    for time, count in zip(times, units, strict=True):
        ax.annotate(f"{count:g}", (time, row - 0.22), (6, -3), textcoords="offset points", color="C0")
    clock = [time for time in (test.no_removals_after, test.stop_by, test.run_until) if time]
    marks = ax.plot(clock, [row] * len(clock), "|", color="k", ms=12, mew=2)
ax.legend(crosses + arrows + marks, ["failure", "units withdrawn", "the rule's time"], loc="upper right")
ax.set(xlabel="time", xlim=(0, 2.6), ylim=(3.4, -0.6), yticks=range(len(RUNS)), yticklabels=list(RUNS))
ax.spines[["top", "right"]].set_visible(False)
figure.savefig(Path(__file__).parents[1] / "docs" / "life_test.png", dpi=100)
