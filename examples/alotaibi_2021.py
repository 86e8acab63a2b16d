"""Alotaibi, Tripathi, Dey and Rezk (2021): unit Weibull under progressive censoring. Tables 2 to 14.

The paper gives no counts. Here there are 1000 replications, 499 resamples, and 1000 draws after 200. Scheme G6 is
taken as printed, where it equals G5. The boot-t interval is the usual one, which subtracts the pivot's quantiles.
"""

import math

import jax.numpy as jnp
import numpy as np
from reporting import Run, find

import jaxrel
from jaxrel import MCMC, MLE, Bootstrap, Gamma, Lindley, Model, Sample, SOutOfK

PARAMS = {"strength.alpha": 1, "stress.alpha": 0.5, "beta": 2}
PRIOR = {"strength.alpha": Gamma(3, 2), "stress.alpha": Gamma(2, 1), "beta": Gamma(3, 1.5)}
SCHEMES = {  # Table 1: the removals among components, and among stresses.
    1: ([1, 3, 2, 0], [1] * 10),
    2: ([6, 0, 0, 0], [10] + [0] * 9),
    3: ([0, 0, 0, 6], [0] * 9 + [10]),
    4: ([7, 0, 0, 0, 0], [17] + [0] * 7),
    5: ([0, 0, 7, 0, 0], [0, 0, 10, 5, 2, 0, 0, 0]),
    6: ([0, 0, 7, 0, 0], [0] * 7 + [17]),
    7: ([4] + [0] * 10, [7] + [0] * 14),
    8: ([0] * 5 + [2, 2] + [0] * 4, [0] * 5 + [2, 3, 2] + [0] * 7),
    9: ([0] * 10 + [4], [0] * 14 + [7]),
}
METHODS = {
    "MLE": MLE("wald"),
    "MH": MCMC(PRIOR, 1000, 200, 1, interval="hpd"),
    "Lindley": Lindley(PRIOR),
    "MH 1/theta": MCMC({}, 1000, 200, 1, interval="hpd"),
    "Lindley 1/theta": Lindley(),
    "boot-p": Bootstrap("percentile", 499),
    "boot-t": Bootstrap("t", 499),
}
DATA_SCHEMES = {  # The strengths, the stresses and their removals, as section 5 prints them for s = 1 and 2.
    1: (
        [
            [0.10894, 0.05016, 0.67149],
            [0.29127, 0.10115, 0.37642],
            [0.2629, 0.35324, 0.42211],
            [0.3039, 0.5066, 0.53055],
        ],
        [0.18316, 0.1634, 0.04393, 0.17725],
        ([2, 0, 0], [1, 0, 0, 0]),
    ),
    2: (
        [
            [0.69373, 0.70466, 0.32383],
            [0.38343, 0.15148, 0.10894],
            [0.25744, 0.72723, 0.29127],
            [0.14138, 0.70074, 0.2629],
        ],
        [0.63766, 0.18316, 0.1634, 0.04393],
        ([0, 0, 2], [0, 0, 0, 1]),
    ),
}


def printed_umvue(fit, system, level, key):
    """Equation (15). It needs the totals of (-log x)^beta to be gamma, which they are in complete samples only."""
    samples, beta = (fit.data.strength, fit.data.stress), fit.model.known["beta"]
    v, u = (jnp.sum((1 + sample.removed) * (-jnp.log(sample.values)) ** beta) for sample in samples)
    n, m = (sample.values.size for sample in samples)
    nodes, weights = np.polynomial.legendre.leggauss((n + m) // 2)  # Exact for this polynomial.

    def psi(count):
        c = count * u / v
        end = jnp.minimum(1, 1 / c)
        t = end * (nodes + 1) / 2
        return (m - 1) * end / 2 * jnp.sum(weights * (1 - t) ** (m - 2) * (1 - c * t) ** (n - 1))

    s, k = system.s, system.k
    terms = [psi(count) for count in range(k + 1)]
    pairs = ((i, j) for i in range(s, k + 1) for j in range(i + 1))
    return jaxrel.Estimate(sum((-1) ** j * math.comb(k, i) * math.comb(i, j) * terms[j + k - i] for i, j in pairs))


def scenarios(known, s, schemes):
    def cell(scheme):
        (g, f), model = scheme, Model("unit_weibull", shared=["beta"], known=known)
        return jaxrel.Scenario(model, PARAMS, SOutOfK(s, len(g)), jaxrel.Plan((len(f), len(g)), len(f), g, f))

    return jaxrel.grid(cell, scheme=schemes)


def simulations(run):
    for known, first in (({}, 2), ({"beta": 2}, 6)):
        for s in run.some([1, 2]):
            methods = (run.some(METHODS) if known else METHODS) | ({"printed UMVUE": printed_umvue} if known else {})
            study = run.simulate(scenarios(known, s, run.some(SCHEMES)), methods, 1000)
            run.show(f"Table {first + 2 * s - 2}", study.by_method("mse", "bias"))
            run.show(f"Table {first + 2 * s - 1}", study.by_method("coverage", "length"))
            if s == 1 and known:
                run.compare_row("Table 6, first row, printed UMVUE", find(study, "printed UMVUE"), bias=-0.021)
            elif s == 1:
                run.compare("Table 2, first row: true R", 0.88888, find(study, "MLE")["truth"])
                run.compare_row("Table 2, first row, MLE", find(study, "MLE"), mse=0.00456, bias=-0.03981)
                run.compare_row("Table 3, first row, Wald", find(study, "MLE"), coverage=0.905, length=0.15301)


def data_analysis(run):
    fibres, rows = jaxrel.datasets.load("jute", strength="gauge_10mm").strength.values.reshape(5, 6) / 1000, []
    for family in run.some(["unit_weibull", "kumaraswamy", "log_lindley", "unit_gamma"], 2):
        for side, values in (("strength", fibres[:, :5]), ("stress", fibres[:, 5])):
            try:
                alone = jaxrel.fit_sample(family, values)
                rows.append({"family": family, "side": side, "note": "", "ks": alone.distances()["ks"]} | alone.params)
            except jaxrel.FitError as error:
                rows.append({"family": family, "side": side, "note": str(error)})
    run.show("Table 10", jaxrel.Table(rows, digits=7))
    for row, printed in zip(rows, ((0.6440496, 1.669357, 0.11066), (0.223873, 2.182262, 0.30851)), strict=False):
        for name, value in zip(("alpha", "beta", "ks"), printed, strict=True):
            run.compare(f"Table 10, {row['side']}: {name}", value, row[name])

    methods = {
        "MLE": MLE("wald"),
        "Lindley": Lindley(),
        "MH": MCMC(interval="hpd"),
        "boot-p": Bootstrap("percentile"),
        "boot-t": Bootstrap("t"),
    }
    for s, (x, t, (g, f)) in DATA_SCHEMES.items():
        # The printed rows are not in order of failure, as those of a progressive sample must be.
        fit = jaxrel.fit(
            Model("unit_weibull", shared=["beta"]),
            jaxrel.Data(Sample(np.sort(x), removed=g), Sample(np.sort(t), removed=f)),
        )
        run.show(f"Table {9 + 2 * s}", fit)
        run.show(f"Table {10 + 2 * s}", fit.estimates(SOutOfK(s, 3), run.some(methods, 2)))
        for name, printed in zip(PARAMS, (0.7095155, 0.4265645, 1.6203941), strict=True):
            run.compare(f"Table {9 + 2 * s}: {name}", printed, fit.params[name])


if __name__ == "__main__":
    run = Run("alotaibi_2021", __doc__)
    simulations(run)
    data_analysis(run)
    run.finish()
