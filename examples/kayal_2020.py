"""Kayal, Tripathi, Dey and Wu (2020): Chen strengths and stress, s-out-of-k. Tables 1 to 5 and the data analysis.

The paper does not give its chains' length; here they keep 1000 draws after 200.
"""

import jax
import jax.numpy as jnp
from reporting import Run, find

import jaxrel
from jaxrel import MCMC, MLE, UMVUE, Bayes, Gamma, Lindley, Model, SOutOfK, plots

NAMES = ("strength.alpha", "stress.alpha", "beta")
BLOCKS = {  # The true values, and the gamma priors that go with them.
    1: ((1.5, 2, 0.5), ((3, 2), (8, 4), (4, 8))),
    2: ((2.5, 1.5, 0.75), ((5, 2), (6, 4), (3, 4))),
}
SYSTEMS = {"1 of 4": SOutOfK(1, 4), "3 of 6": SOutOfK(3, 6)}
SIZES = range(10, 51, 5)
REPLICATIONS, DRAWS, BURN_IN = 4000, 1000, 200


class PrintedSampler(jaxrel.Method):
    """Sections 4.1.4 and 4.2.5, with the shape nj + c1 for alpha.

    It proposes the powers from their gamma conditionals, and accepts by the plain posterior ratio. That leaves out
    the proposal's density, so with beta known it samples the square of the posterior.
    """

    prior: dict

    def estimate(self, fit, system, level, key):
        model, steps = fit.model, DRAWS + BURN_IN
        logs = [jnp.log(sample.values).ravel() for sample in (fit.data.strength, fit.data.stress)]
        shapes = jnp.array([side.size + self.prior[name].shape for side, name in zip(logs, NAMES, strict=False)])
        rates = jnp.array([self.prior[name].rate for name in NAMES[:2]])
        beta_prior = self.prior["beta"]
        gamma_key, normal_key, uniform_key = jax.random.split(key, 3)
        gammas, uniforms = jax.random.gamma(gamma_key, shapes, (steps, 2)), jax.random.uniform(uniform_key, (steps,))
        moves = jax.random.normal(normal_key, (steps,)) * fit.std_errors.get("beta", 0.0)
        start = (fit.params | model.known)["beta"]

        def sums(beta):
            powers = [jnp.exp(beta * side) for side in logs]
            rest = sum(jnp.sum(p + beta * side + jnp.log(beta)) for p, side in zip(powers, logs, strict=True))
            rest += (beta_prior.shape - 1) * jnp.log(beta) - beta_prior.rate * beta
            return rates + jnp.array([jnp.sum(jnp.expm1(p)) for p in powers]), rest

        at_start = sums(start)

        def step(state, draws):
            gamma, move, uniform = draws
            beta = state[1] + move
            totals, rest = at_start if model.known else sums(beta)
            alphas = gamma / totals
            height = jnp.sum((shapes - 1) * jnp.log(alphas) - gamma) + rest
            accept = jnp.log(uniform) < height - state[2]
            state = jax.tree.map(lambda new, old: jnp.where(accept, new, old), (alphas, beta, height), state)
            return state, state[0]

        alphas = jax.lax.scan(step, (jnp.ones(2), start, -jnp.inf), (gammas, moves, uniforms))[1][BURN_IN:]
        draws = jax.vmap(lambda pair: model.reliability(fit.params | dict(zip(NAMES, pair, strict=False)), system))(
            alphas
        )
        draws, span = jnp.sort(draws), jnp.floor(level * DRAWS).astype(int)
        first = jnp.argmin(jnp.where(jnp.arange(DRAWS) < DRAWS - span, jnp.roll(draws, -span) - draws, jnp.inf))
        return jaxrel.Estimate(draws.mean(), draws.std(), draws[first], draws[first + span])


def scenarios(block, known=None, systems=SYSTEMS, sizes=SIZES):
    model = Model("chen", shared=["beta"], known=known)
    params = dict(zip(model.names, BLOCKS[block][0], strict=False))

    def cell(system, n):
        return jaxrel.Scenario(model, params, system, jaxrel.Plan((n, system.k), n))

    return jaxrel.grid(cell, system=systems, n=sizes)


def prior_of(block):
    return {name: Gamma(*pair) for name, pair in zip(NAMES, BLOCKS[block][1], strict=True)}


def table_1_methods(block):
    prior = prior_of(block)
    return {"MLE": MLE("wald"), "Lindley": Lindley(prior), "MCMC": MCMC(prior, DRAWS, BURN_IN, 1, interval="hpd")}


def simulations(run):
    for block in run.some(BLOCKS):
        prior, cells = prior_of(block), {"systems": run.some(SYSTEMS), "sizes": run.some(SIZES)}
        methods = table_1_methods(block)
        unknown = run.simulate(scenarios(block, **cells), methods, REPLICATIONS)
        methods |= {"Lindley": Lindley(prior, "mode"), "UMVUE": UMVUE(), "Bayes": Bayes(prior, "hpd")}
        known = run.simulate(scenarios(block, {"beta": 0.25}, **cells), methods, REPLICATIONS)
        for number, study in ((1, unknown), (3, known)):
            run.show(f"Table {number}, block {block}", study.by_method("mean", "mse"))
            run.show(f"Table {number + 1}, block {block}", study.by_method("length", "coverage"))
        run.figure(f"coverage_block_{block}", 1, lambda ax, study=known: plots.study(study, "coverage", ax=ax))
        if block == 2:
            run.compare("Table 3, block 2: true R(1,4)", 0.6726, find(known, "MLE")["truth"])
            continue
        run.compare_row("Tables 1-2, n = 10, MLE", find(unknown, "MLE"), mse=0.0052, length=0.2668, coverage=0.87)
        uncut = 2 * 1.959964 * unknown.replicates("MLE")["std_error"].mean()
        run.compare("Table 2, n = 10: Wald length, not cut at 1", 0.2668, uncut)
        run.compare_row("Table 3, n = 10, MLE", find(known, "MLE"), mse=0.0019)
        first = scenarios(block, {"beta": 0.25}, **cells)[0]
        run.compare(
            "Table 3, n = 10, MLE: exact mse",
            0.0019,
            jaxrel.exact_risk(first.model, first.params, first.system, first.plan).mse,
        )


def printed_sampler(run):
    """The paper's HPD intervals beside those of its own sampler and of a correct one, on the same data sets."""
    methods = {"MCMC": table_1_methods(1)["MCMC"], "printed sampler": PrintedSampler(prior_of(1))}
    printed = {4: {10: (0.1507, 0.88), 50: (0.0814, 0.84)}, 2: {10: (0.1563, 0.89), 50: (0.0823, 0.85)}}
    for number, by_size in run.some(printed).items():
        known = {"beta": 0.25} if number == 4 else None
        study = run.simulate(
            scenarios(1, known, {"1 of 4": SOutOfK(1, 4)}, list(run.some(by_size))), methods, REPLICATIONS
        )
        for row in study.summary():
            length, coverage = by_size[row["n"]]
            run.compare_row(f"Table {number}, n = {row['n']}, {row['method']}", row, length=length, coverage=coverage)


def data_analysis(run):
    data, system, rows = jaxrel.datasets.load("musa"), SOutOfK(3, 6), []
    for family in ("chen", "inverse_weibull", "exponential"):
        for side in ("strength", "stress"):
            alone = jaxrel.fit_sample(family, getattr(data, side))
            rows.append({"family": family, "side": side, "ks": alone.distances()["ks"]} | alone.params)
            if family == "chen":
                test = alone.goodness_of_fit(200 if run.quick else 10_000)
                rows[-1] |= {"classical_p": test.classical_ks_p_value, "bootstrap_p": test.p_values["ks"]}
    run.show("Table 5", jaxrel.Table(rows))
    fit, flat = jaxrel.fit(Model("chen", shared=["beta"]), data), dict.fromkeys(NAMES, Gamma(1, 0))
    methods = {
        "Wald, expected": MLE("wald", "expected"),
        "Lindley, 1/theta": Lindley(),
        "Lindley, flat": Lindley(flat),
        "Bayes, 1/theta": Bayes(interval="hpd"),
        "Bayes, flat": Bayes(flat, "hpd"),
    }
    table = fit.estimates(system, methods)
    run.show("Data fit", fit)
    run.show("Data estimates", table)
    for name, printed in zip(NAMES, (0.0070, 0.0186, 0.2289), strict=True):
        run.compare(f"Data: {name}", printed, fit.params[name])
    run.compare("Data: K-S, strengths", 0.1442, rows[0]["ks"])
    run.compare("Data: K-S, stresses", 0.2130, rows[1]["ks"])
    run.compare("Data: Wald lower limit", 0.6385, table.results["Wald, expected"].lower)
    for (label, result), printed in zip(table.results.items(), (0.8549, 0.8408, 0.8408, 0.8355, 0.8355), strict=True):
        run.compare(f"Data: R(3,6), {label}", printed, result.value)


if __name__ == "__main__":
    run = Run("kayal_2020", __doc__)
    simulations(run)
    printed_sampler(run)
    data_analysis(run)
    run.finish()
