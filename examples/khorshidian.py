"""Khorshidian and Taheri Saif Abad: conditional reliability. Figure 1, Tables 1 to 10, and a check by simulation.

Truths follow the paper's Definition 1, from which its Theorem 1 differs. The paper does not give its number of
replications; here it is 5000. Table 11 needs a 5 mm sample that is not shipped.
"""

import math

import jax.numpy as jnp
import numpy as np
from reporting import Run, find

import jaxrel
from jaxrel import MCMC, MLE, Conditional, Gamma, Nonparametric, Plan, Scenario, SOutOfK, plots

MODEL, REPLICATIONS = jaxrel.Model("exponential"), 5000
PRIOR = {"strength.rate": Gamma(2, 3), "stress.rate": Gamma(5, 4)}
PRINTED = [  # Rates; s, k; a, b; R.
    ((1, 2), (1, 3), (0.7, 1), 0.3659),
    ((1, 2), (2, 4), (0.7, 1), 0.2409),
    ((1.5, 0.7), (1, 3), (1.2, 0.5), 0.4603),
    ((1.5, 0.7), (2, 4), (1.2, 0.5), 0.2798),
    ((0.0003, 0.0005), (1, 3), (240, 230), 0.7532),
]
THRESHOLDS = {
    3: [(10, 20), (25, 40), (70, 74), (78, 120), (170, 190), (215, 260), (300, 310)],
    4: [(7, 4), (22, 11), (45, 38), (67, 65), (100, 90), (120, 70), (240, 230)],
    6: [
        (1, 3, 7, 5),
        (1, 5, 7, 3),
        (8, 14, 28, 19),
        (27, 60, 90, 43),
        (40, 40, 40, 30),
        (40, 42, 47, 30),
        (95, 98, 100, 110),
        (100, 100, 100, 110),
        (100, 100, 100, 180),
    ],
    8: [(30, 25), (45, 50), (45, 40), (78, 90), (85, 75), (100, 80), (220, 245)],
    9: [(20, 40, 30), (30, 100, 70), (90, 70, 80), (180, 170, 175), (202, 200, 201), (200, 250, 225), (300, 280, 290)],
    10: [(0, 30, 45), (0, 50, 35), (90, 0, 40), (160, 0, 145), (0, 150, 160), (190, 0, 255), (0, 280, 290)],
}


def theorem_1(params, system):
    """Equation (13): the paper's Theorem 1 for exponential laws."""
    strength, stress = params["strength.rate"], params["stress.rate"]
    s, k, a, b = system.system.s, system.system.k, system.strength_above, system.stress_above
    terms = (
        (-1) ** j * math.comb(k, i) * math.comb(k - i, j) / (strength * (i + j) + stress)
        for i in range(s, k + 1)
        for j in range(k - i + 1)
    )
    below = stress * jnp.exp(-strength * k * (b - a)) * sum(terms)
    odds = (strength + stress) / strength * jnp.exp(-stress * (b - a)) - 1
    above = jnp.exp(-stress * (a * k - b)) * (strength / (strength + stress)) ** k
    return jnp.where(a <= b, below, above * sum(math.comb(k, i) * odds**i for i in range(s, k + 1)))


def printed_mle(fit, system, level, key):
    return jaxrel.Estimate(theorem_1(fit.params, system))


def rates(pair):
    return dict(zip(MODEL.names, pair, strict=True))


def given(sizes, thresholds):
    return Conditional(SOutOfK(*sizes), thresholds[0] if len(thresholds) == 2 else thresholds[:-1], thresholds[-1])


def by_brute_force(pair, sizes, thresholds, count):
    """Definition 1 taken literally: draw systems, and keep those that meet the condition."""
    generator = np.random.default_rng(0)
    x, y = generator.exponential(1 / pair[0], (count, sizes[1])), generator.exponential(1 / pair[1], count)
    rows, stresses = x[x.min(axis=1) > thresholds[0]], y[y > thresholds[1]]
    kept = min(len(rows), len(stresses))
    share = np.mean(np.sum(rows[:kept] > stresses[:kept, None], axis=1) >= sizes[0])
    return share, float(f"{math.sqrt(share * (1 - share) / kept):.2g}")


def true_values(run):
    for pair, sizes, thresholds, printed in PRINTED:
        item, system = f"rates {pair}, (s, k) {sizes}, (a, b) {thresholds}", given(sizes, thresholds)
        run.compare(f"{item}: Theorem 1", printed, theorem_1(rates(pair), system))
        run.compare(f"{item}: Definition 1", printed, MODEL.reliability(rates(pair), system))
        run.compare(
            f"{item}: brute force", printed, *by_brute_force(pair, sizes, thresholds, 10**6 if run.quick else 10**7)
        )


def simulations(run):
    methods = {"MLE": MLE("wald"), "printed MLE": printed_mle}
    for number, odd_one in run.some({1: (85, 75), 2: (75, 75)}).items():
        pair, _, thresholds, _ = PRINTED[2 * number - 2]
        scenarios = [
            Scenario(MODEL, rates(pair), given(sizes, thresholds), Plan(n, m), {"s, k": sizes, "n": n, "m": m})
            for sizes in run.some([(1, 3), (2, 4)])
            for n, m in run.some([(15, 15), (20, 25), (35, 35), (50, 50), odd_one, (100, 100)])
        ]
        study = run.simulate(scenarios, methods, REPLICATIONS)
        run.show(f"Table {number}", study.by_method("mean", "mse", "bias", "length", "coverage"))

    def over_thresholds(number, pair, plan, methods):
        def cell(thresholds):
            return Scenario(MODEL, rates(pair), given((1, 3), thresholds), plan)

        return run.simulate(jaxrel.grid(cell, thresholds=run.some(THRESHOLDS[number], 2)), methods, REPLICATIONS)

    bayes = MCMC(PRIOR, 500, 0, 1, interval="hpd")  # With both rates conjugate, these are the paper's direct draws.
    for number in run.some([3, 4]):
        study = over_thresholds(number, (0.0003, 0.0005), Plan(100, 100), methods | {"Bayes": bayes})
        run.show(f"Table {number}", study.by_method("mean", "bias"))
        study = over_thresholds(number, (0.0003, 0.0005), Plan((100, 3), 100), {"NP": Nonparametric()})
        run.show(f"Table {number}, nonparametric", study.by_method("mean", "bias"))
        if number == 4:
            run.compare_row(
                "Table 4, (240, 230), nonparametric", find(study, "NP", thresholds="(240, 230)"), mean=0.8680
            )
    if run.quick:
        return
    scenarios = [
        Scenario(MODEL, rates((3, 2)), given((2, 4), thresholds), Plan(n, m), {"a, b": thresholds, "n": n, "m": m})
        for thresholds in ((0.6, 0.8), (0.9, 0.6))
        for n, m in ((10, 10), (20, 22), (30, 30), (60, 58), (95, 100), (100, 120), (150, 150))
    ]
    bayes = MCMC(rates((Gamma(5, 0.8), Gamma(4, 0.2))), 500, 0, 1, interval="hpd")
    run.show("Table 5", run.simulate(scenarios, methods | {"Bayes": bayes}, REPLICATIONS).by_method("mean", "bias"))
    study = over_thresholds(6, (0.004, 0.002), Plan((100, 3), 100), {"NP": Nonparametric()})
    run.show("Table 6", study.by_method("mean", "bias"))


def data_analysis(run):
    data, rows = jaxrel.datasets.load("jute", strength=["gauge_10mm", "gauge_15mm"]), []
    for gauge, values in zip((10, 15, 20), (*data.strength.values.T, data.stress.values), strict=True):
        alone = jaxrel.fit_sample("exponential", values)
        test = alone.goodness_of_fit(200 if run.quick else 10_000)
        row = {"gauge_mm": gauge, "mean": values.mean(), "sqrt(n) K-S": math.sqrt(30) * test.statistics["ks"]}
        rows.append(row | alone.params | {"classical_p": test.classical_ks_p_value, "bootstrap_p": test.p_values["ks"]})
    run.show("Table 7", jaxrel.Table(rows))
    run.compare("Table 7: mean at 15 mm", 367.87, rows[1]["mean"])
    fit = jaxrel.fit(MODEL, data)
    for number in (8, 9, 10):
        rows = []
        for thresholds in THRESHOLDS[number]:
            system = given((1, 2), thresholds)
            rows.append({"thresholds": str(thresholds), "NP": jaxrel.nonparametric(data, system).value})
            if number == 8:
                rows[-1] |= {
                    "MLE": fit.estimate(system, MLE("wald")).value,
                    "Bayes": fit.estimate(system, MCMC(PRIOR, interval="hpd")).value,
                }
        run.show(f"Table {number}", jaxrel.Table(rows, digits=4))
        if number == 8:
            run.compare("Table 8, (30, 25): nonparametric", 0.6744, rows[0]["NP"])
            run.compare("Table 8, (220, 245): nonparametric", 0.6944, rows[-1]["NP"])


if __name__ == "__main__":
    run = Run("khorshidian", __doc__)
    true_values(run)
    grid = np.linspace(0, 2, 41)
    run.figure("figure_1", 1, lambda ax: plots.conditional((MODEL, rates((1, 2))), SOutOfK(1, 3), grid, grid, ax))
    simulations(run)
    data_analysis(run)
    run.finish()
