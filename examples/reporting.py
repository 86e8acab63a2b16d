"""What the scripts for the five papers share: their options, and how they show and save results."""

import argparse
import warnings
from pathlib import Path

from matplotlib.figure import Figure

import jaxrel


class Run:
    """One run of a script. With --quick it takes a few cells and few replications, to show that it works."""

    def __init__(self, name, description):
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--quick", action="store_true", help="a few cells, with few replications")
        parser.add_argument("--out", type=Path, default=Path("results"), help="the folder for tables and figures")
        arguments = parser.parse_args()
        self.quick, self.folder = arguments.quick, arguments.out / name
        self.folder.mkdir(parents=True, exist_ok=True)
        self.comparisons = []
        warnings.simplefilter("ignore", jaxrel.EstimateWarning)  # Each table carries them as notes.

    def some(self, values, count=1):
        """All of a list or dict, or in a quick run its first `count` entries."""
        if not self.quick:
            return values
        return dict(list(values.items())[:count]) if isinstance(values, dict) else list(values)[:count]

    def simulate(self, scenarios, methods, replications):
        return jaxrel.simulate(scenarios, methods, 200 if self.quick else replications)

    def show(self, name, table):
        print(f"\n== {name} ==\n{table}", flush=True)
        stem = name.split(":")[0].lower().replace(" ", "_").replace(",", "")
        table.to_csv(self.folder / f"{stem}.csv")
        table.to_latex(self.folder / f"{stem}.tex")

    def figure(self, name, panels, draw):
        figure = Figure(figsize=(4.8 * panels, 4), layout="constrained")
        draw(*figure.subplots(1, panels, squeeze=False)[0])
        figure.savefig(self.folder / f"{name}.png", dpi=130)

    def compare(self, item, printed, computed, error=None):
        self.comparisons.append({"item": item, "printed": printed, "computed": float(computed), "mc_error": error})

    def compare_row(self, item, row, **printed):
        """Printed statistics beside those of one row of a study's summary."""
        for name, value in printed.items():
            self.compare(f"{item}: {name}", value, row[name], float(f"{row[f'{name}_se']:.2g}"))

    def finish(self):
        self.show("Printed and computed", jaxrel.Table(self.comparisons, digits=6))


def find(study, method, **labels):
    """The first row of the summary with this method and these labels."""
    return next(row for row in study.summary() if row["method"] == method and labels.items() <= row.items())
