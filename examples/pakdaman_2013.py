"""Pakdaman and Ahmadi (2013): exponential order statistics. Figures 1 to 3 and Table 1, for the series system."""

import jax.numpy as jnp
import numpy as np
from reporting import Run, find
from scipy.optimize import brentq

import jaxrel
from jaxrel import MLE, UMVUE, Bayes, Gamma, Lindley, Plan, Scenario, plots

MODEL = jaxrel.Model("exponential")
SIZES, REPLICATIONS = (5, 10, 30), 10_000
PRIORS = ((1, 20), (5, 100), (10, 200))


def series(n):
    return jaxrel.OrderStatistics(stress=(n, n), strength=(1, n))


def cell(n, reliability):
    """The series system whose ratio of rates gives this R."""

    def gap(log_ratio):
        return -np.sum(np.log1p(n / np.exp(log_ratio) / np.arange(1, n + 1))) - np.log(reliability)

    return Scenario(MODEL, {"strength.rate": 1, "stress.rate": np.exp(brentq(gap, -9, 19))}, series(n), Plan(n, n))


def printed_term(fit, system, level, key):
    """Section 3.2's estimator of beta / (2 alpha + 5 beta) at n = 5. It takes two shares of one sum as independent."""
    v = fit.data.strength.values.sum() / fit.data.stress.values.sum()
    nodes, weights = np.polynomial.legendre.leggauss(6)  # Exact for this polynomial.
    end = jnp.minimum(1 / (2 * v), 1 / 4)
    s = end * (nodes + 1) / 2
    return jaxrel.Estimate(end / 2 * jnp.sum(weights * (1 - 2 * v * s) ** 4 * (1 - 4 * s) ** 4 * 4 * (1 - s) ** 3))


def curves(run, n):
    methods = {"MLE": MLE("logit"), "UMVUE": UMVUE()}
    targets = run.some([0.01, *np.arange(1, 10) / 10, 0.99], 3)
    scenarios = jaxrel.grid(cell, n=[n], reliability=targets)
    study = run.simulate(scenarios, methods, REPLICATIONS)
    run.show(f"Curves n = {n}", study.by_method("bias", "mse"))

    def draw(*axes):
        for ax, statistic in zip(axes, ("mse", "bias"), strict=True):
            for name, method in methods.items():
                risks = [jaxrel.exact_risk(MODEL, s.params, s.system, s.plan, method) for s in scenarios]
                label = "exact" if name == "MLE" else None
                ax.plot(targets, [getattr(risk, statistic) for risk in risks], "kx", label=label, zorder=3)
            plots.study(study, statistic, x="reliability", ax=ax).set_title(f"n = {n}")

    run.figure(f"figure_{SIZES.index(n) + 1}", 2, draw)


def table_1(run):
    rows = []
    for shape, rate in run.some(PRIORS):
        prior, params = dict.fromkeys(MODEL.names, Gamma(shape, rate)), dict.fromkeys(MODEL.names, shape / rate)
        scenarios = [
            Scenario(MODEL, params, series(n), Plan(n, n), {"n": n, "shape": shape, "rate": rate})
            for n in run.some(SIZES)
        ]
        study = run.simulate(scenarios, {"Lindley": Lindley(prior, "mode"), "Bayes": Bayes(prior)}, REPLICATIONS)
        rows += study.by_method("mse", "bias", "flagged").rows
        if shape == 1:
            run.compare_row("Table 1, first row, Lindley", find(study, "Lindley"), mse=0.4081, bias=0.6388)
            run.compare_row("Table 1, first row, Bayes", find(study, "Bayes"), mse=0.4328, bias=0.6579)
            run.compare("Table 1, first row: the square of the printed bias", 0.4081, 0.6388**2)
    run.show("Table 1", jaxrel.Table(sorted(rows, key=lambda row: row["n"])))


if __name__ == "__main__":
    run = Run("pakdaman_2013", __doc__)
    for n in run.some(SIZES):
        curves(run, n)
    table_1(run)
    equal = Scenario(MODEL, dict.fromkeys(MODEL.names, 1), series(5), Plan(5, 5))
    term = jaxrel.simulate(equal, {"term": printed_term}, 200_000)
    run.compare_row("The printed UMVUE's term for 1/7", find(term, "term"), mean=1 / 7)
    run.compare(
        "The bias of jaxrel's UMVUE there",
        0,
        jaxrel.exact_risk(MODEL, equal.params, series(5), equal.plan, UMVUE()).bias,
    )
    run.finish()
