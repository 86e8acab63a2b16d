"""A study of a `CustomModel`, beside the same one from a typed CDF. All are timed in turns, as in speed.py."""

import os

import jax
import jax.numpy as jnp
from speed import study, timed

import jaxrel

DOMAINS, TRUTH, SIZE = {"scale": "positive", "shape": "positive"}, {"scale": 2.0, "shape": 1.5}, 32


def in_powers(p, x):
    odds = (x / p["scale"]) ** p["shape"]
    return jnp.sum(jnp.log(p["shape"] * odds / x) - 2 * jnp.log1p(odds))


def in_logs(p, x):
    log_odds = p["shape"] * (jnp.log(x) - jnp.log(p["scale"]))
    return jnp.sum(jnp.log(p["shape"]) + log_odds - jnp.log(x) - 2 * jnp.log1p(jnp.exp(log_odds)))


def sample(p, key):
    return p["scale"] * jnp.exp(jax.random.logistic(key, (SIZE,)) / p["shape"])


def scenarios():
    family = jaxrel.Family("log-logistic", DOMAINS, cdf=lambda x, scale, shape: 1 / (1 + (x / scale) ** -shape))
    truth, scale = {f"strength.{name}": x for name, x in TRUTH.items()}, jaxrel.Parameter("strength.scale")
    yield "typed CDF", jaxrel.Scenario(jaxrel.Model(strength=family, stress=1.0), truth, scale, jaxrel.Plan(SIZE))
    for function in (in_powers, in_logs):
        model = jaxrel.CustomModel(DOMAINS, function, sample)
        yield function.__name__, jaxrel.Scenario(model, TRUTH, jaxrel.Parameter("scale"))


if __name__ == "__main__":
    os.environ["JAXREL_CACHE_DIR"], rows = "", []  # So that the first call shows what compiling takes.
    for interval, count in (("logit", 200_000), ("profile", 50_000)):
        times, first, _ = timed(**{name: (study(each, jaxrel.MLE(interval)), count) for name, each in scenarios()})
        rows += (
            {"interval": interval, "model": name, "microseconds": time, "ratio": time / times["typed CDF"]}
            | {"first call, s": first[name]}
            for name, time in times.items()
        )
    print(jaxrel.Table(rows, digits=3).to_markdown())
