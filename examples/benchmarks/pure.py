"""The time of a user's own loop over the pure fit, against `simulate`; and what a bad data set costs its neighbours."""

import time

import jax
import numpy as np

import jaxrel
from jaxrel import pure

TURNS, COUNT = 3, 2**15
CHEN = {"strength.alpha": 1.5, "stress.alpha": 2.0, "beta": 0.5}
WEIBULLS = {"strength.shape": 3.0, "strength.scale": 2.0, "stress.shape": 2.0, "stress.scale": 1.2}


def timed(work):
    """The seconds of the first call, and the least of some more."""
    seconds = []
    for _ in range(1 + TURNS):
        started = time.perf_counter()
        jax.block_until_ready(work())
        seconds.append(time.perf_counter() - started)
    return seconds[0], min(seconds[1:])


def loops(title, scenario, method):
    model, params, keys = scenario.model, scenario.params, jax.random.split(jax.random.key(0), COUNT)
    _, study = timed(lambda: jaxrel.simulate(scenario, {"it": method}, COUNT))
    for start, batch_size in (params, 256), (None, 256), (params, None):

        def replicate(key, start=start):
            fit = pure.fit(model, model.sample(params, scenario.plan, key), start)
            return pure.estimate(fit, scenario.system, method).lower

        loop = jax.jit(lambda keys, size=batch_size: jax.lax.map(replicate, keys, batch_size=size))
        first, best = timed(lambda loop=loop: loop(keys))
        yield {
            "study": title,
            "start": "the truth" if start else "none",
            "batch_size": str(batch_size),
            "us for a replicate": f"{1e6 * best / COUNT:.1f}",
            "loop / simulate": f"{best / study:.1f}",
            "compiling, s": f"{first - best:.1f}",
        }


def bad_neighbour():
    rng, model = np.random.default_rng(0), jaxrel.Model("weibull", stress=60.0)
    lots = [jaxrel.Data(100 * rng.weibull(12, size)) for size in rng.integers(8, 41, 500)]
    fit = jax.jit(jax.vmap(lambda lot: pure.fit(model, lot).params))
    stacks = jaxrel.stack(lots), jaxrel.stack([*lots[:-1], jaxrel.Data(np.full(lots[-1].strength.values.size, 95.0))])
    good, bad = (timed(lambda each=each: fit(each))[1] for each in stacks)
    return f"500 lots take {1e3 * good:.1f} ms, and {bad / good:.1f} times as long if one has no maximum."


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    chen = jaxrel.Scenario(jaxrel.Model("chen", shared=["beta"]), CHEN, jaxrel.SOutOfK(1, 4), jaxrel.Plan((30, 4), 30))
    weibulls = jaxrel.Scenario(jaxrel.Model("weibull", shared=()), WEIBULLS, jaxrel.SOutOfK(3, 5), jaxrel.Plan(30, 30))
    rows = [
        *loops("Chen, Wald", chen, jaxrel.MLE("wald")),
        *loops("Two Weibulls, logit", weibulls, jaxrel.MLE("logit")),
    ]
    print(jaxrel.Table(rows, notes=[bad_neighbour()]).to_markdown())
