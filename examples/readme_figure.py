"""Draws docs/musa.png."""

from pathlib import Path

from matplotlib.figure import Figure

import jaxrel

fit = jaxrel.fit(jaxrel.Model("chen"), jaxrel.datasets.load("musa"))
figure = Figure(figsize=(9, 3.2), layout="constrained")
left, right = figure.subplots(1, 2)
jaxrel.plots.overlap(fit, ax=left)
jaxrel.plots.profile(fit, jaxrel.SOutOfK(3, 6), ax=right)
figure.savefig(Path(__file__).parents[1] / "docs" / "musa.png", dpi=100)
