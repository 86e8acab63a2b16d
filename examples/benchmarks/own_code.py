"""What a repeated call costs with a user's code, which is traced each time, beside the same call with shipped code."""

import statistics
import time

import jax
import jax.numpy as jnp

import jaxrel

DATA, SYSTEM, TURNS = jaxrel.datasets.load("jute"), jaxrel.SOutOfK(3, 5), 50
TYPED = jaxrel.Family(
    "typed",
    {"shape": "positive", "scale": "positive"},
    cdf=lambda x, shape, scale: 1 - jnp.exp(-((x / scale) ** shape)),
    shared=["shape"],
)


def plug_in(fit, system, level, key):
    return jaxrel.Estimate(fit.model.reliability(fit.params, system))


def milliseconds(call):
    call()
    times = []
    for _ in range(TURNS):
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return 1000 * statistics.median(times)


def costs(family):
    model = jaxrel.Model(family, shared=["shape"])
    fit = jaxrel.fit(model, DATA)
    calls = {
        "fit": lambda: jaxrel.fit(model, DATA),
        "estimate, MLE": lambda: fit.estimate(SYSTEM, jaxrel.MLE("logit")),
        "estimate, a method of your own": lambda: fit.estimate(SYSTEM, plug_in),
        "model.log_likelihood": lambda: model.log_likelihood(fit.params, DATA).block_until_ready(),
    }
    with jax.enable_x64(True):
        return {name: milliseconds(call) for name, call in calls.items()}


if __name__ == "__main__":
    shipped, typed = costs("weibull"), costs(TYPED)
    rows = [{"milliseconds for": name, "shipped": shipped[name], "typed": typed[name]} for name in shipped]
    print(jaxrel.Table([row | {"ratio": row["typed"] / row["shipped"]} for row in rows], digits=2).to_markdown())
