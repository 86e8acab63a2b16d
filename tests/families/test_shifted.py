"""Families with a threshold, against SciPy's, which all take a `loc`."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_share
from scipy import integrate, optimize, stats

import jaxrel
from jaxrel import MLE, MPS, Data, Model, SOutOfK

slow = pytest.mark.slow
SYSTEM = SOutOfK(2, 3)


def weibull(shape, scale, threshold=0.0):
    return stats.weibull_min(shape, threshold, scale)


def lognormal(mu, sigma, threshold):
    return stats.lognorm(sigma, threshold, np.exp(mu))


def spread_over(law, n):
    return law.ppf((np.arange(n) + 0.5) / n)


def least(function, start):
    options = {"xatol": 1e-10, "fatol": 1e-13, "maxiter": 20_000, "maxfev": 20_000}
    return optimize.minimize(function, start, method="Nelder-Mead", options=options)


def test_its_functions_are_those_of_its_base_moved():
    family, params, x = (
        jaxrel.family("shifted_weibull"),
        {"shape": 0.7, "scale": 2.0, "threshold": -3.0},
        np.array([-4, -2.9, 5]),
    )
    law = weibull(**params)
    for own, theirs in (("log_pdf", law.logpdf), ("log_cdf", law.logcdf), ("log_survival", law.logsf)):
        np.testing.assert_allclose(getattr(family, own)(x, **params), theirs(x), rtol=1e-12)
    np.testing.assert_allclose(family.quantile(np.array([0, 0.3, 1]), **params), law.ppf([0, 0.3, 1]))
    assert_share(np.mean(np.asarray(family.sample(jax.random.key(0), 4000, **params)) < law.ppf(0.2)), 0.2, 4000)
    assert family is jaxrel.shifted("weibull") is pickle.loads(pickle.dumps(family))


@pytest.mark.parametrize(
    ("name", "law", "truth", "steep"),
    [
        ("weibull", weibull, (1.4, 90.0, 93.0), True),
        ("weibull", weibull, (3.5, 2e-4, -1e-3), False),
        pytest.param("lognormal", lognormal, (4.5, 0.6, 72.0), False, marks=slow),
    ],
)
def test_a_censored_fit_is_the_interior_maximum(name, law, truth, steep, recwarn):
    x = spread_over(law(*truth), 60)
    censored, x = x > x[-6], np.minimum(x, x[-6])
    fit = jaxrel.fit_sample(jaxrel.shifted(name), jaxrel.Sample(x, censored=censored))

    def loss(shares):
        return -np.sum(np.where(censored, law(*shares * truth).logsf(x), law(*shares * truth).logpdf(x)))

    best = least(loss, np.ones(3))
    np.testing.assert_allclose(list(fit.params.values()), best.x * truth, rtol=1e-5)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-8)
    assert ["do not hold" in str(warning.message) for warning in recwarn] == [True] * steep


def test_with_no_interior_maximum_the_error_points_to_spacings():
    with pytest.raises(jaxrel.FitError, match=r"no interior maximum.*MPS"):
        jaxrel.fit_sample(
            "shifted_weibull", jaxrel.Sample(spread_over(weibull(0.6, 2, 10), 40), censored=[False] * 39 + [True])
        )


@slow
def test_spacings_then_have_an_optimum():
    x = spread_over(weibull(0.6, 2, 10), 40)
    found = jaxrel.estimate(Model("shifted_weibull", stress=10.5), Data(x), SOutOfK(1, 1), MPS())

    def law(logs):
        return weibull(*np.exp(logs[:2]), x[0] - np.exp(logs[2]))

    best = least(lambda logs: -np.log(np.diff(law(logs).cdf(x), prepend=0, append=1)).sum(), [-0.5, 0.7, -5]).x
    assert found.value == pytest.approx(law(best).sf(10.5), rel=1e-6)
    assert x[0] - found.params["strength.threshold"] == pytest.approx(np.exp(best[2]), rel=1e-4)


def reliability(strength, stress, above=(-np.inf, -np.inf)):
    """Of two out of three, as an integral over the stress's quantiles."""

    def holds(q):
        p = min(strength.sf(stress.isf(q)) / strength.sf(above[0]), 1)
        return 3 * p**2 - 2 * p**3

    top = stress.sf(above[1])
    kink = min(stress.sf(max(strength.ppf(0), above[0])), top)
    return (top - kink + integrate.quad(holds, 0, kink, epsabs=1e-13, epsrel=1e-12, limit=200)[0]) / top


@pytest.mark.parametrize(
    ("families", "laws", "cases", "above"),
    [
        (("shifted_weibull",) * 2, (weibull, weibull), [(0.7, 2, 1, 0.8, 1, 1.3), (3, 2, 1, 1, 1.5, -0.2)], None),
        pytest.param(("shifted_weibull", "normal"), (weibull, stats.norm), [(1.3, 2, 1, 1.5, 0.7)], None, marks=slow),
        pytest.param(
            ("weibull", "shifted_weibull"),
            (weibull, weibull),
            [(2, 2, 0.9, 1, -0.5), (2, 2, 0.9, 1, 0.5)],
            None,
            marks=slow,
        ),
        pytest.param(
            ("shifted_weibull",) * 2,
            (weibull, weibull),
            [(1.5, 2, 1, 1, 1, 0.3), (1.5, 2, 1.4, 1, 1, 1.6)],
            (1.2, 0.8),
            marks=slow,
        ),
    ],
)
def test_r_and_its_slopes_in_the_thresholds(families, laws, cases, above):
    model, count = Model(strength=families[0], stress=families[1]), len(jaxrel.family(families[0]).parameters)
    system = jaxrel.Conditional(SYSTEM, *above) if above else SYSTEM

    def expected(values):
        return reliability(laws[0](*values[:count]), laws[1](*values[count:]), *[above] * bool(above))

    for values in cases:
        params = dict(zip(model.names, values, strict=True))
        assert float(model.reliability(params, system)) == pytest.approx(expected(values), rel=1e-8)
        for step, row in zip(1e-4 * np.eye(len(values)), jaxrel.sensitivity(model, params, system).rows, strict=True):
            if "threshold" in row["parameter"]:
                assert row["derivative"] == pytest.approx(
                    (expected(values + step) - expected(values - step)) / 2e-4, rel=1e-5
                )


@slow
def test_types_that_begin_at_different_thresholds():
    model, laws = Model("shifted_weibull", types=["a", "b"]), [weibull(2.5, 2, 1), weibull(3, 1, 2), weibull(2, 2, 0.5)]
    params = dict(zip(model.names, (2.5, 2, 1, 3, 1, 2, 2, 2, 0.5), strict=True))
    expected = integrate.quad(lambda y: laws[0].sf(y) * laws[1].sf(y) * laws[2].pdf(y), 0.5, 20, points=[1, 2])[0]
    assert float(model.reliability(params, SOutOfK(2, {"a": 1, "b": 1}))) == pytest.approx(expected, rel=1e-7)


@slow
def test_a_study_of_a_user_s_shifted_family_flags_the_steep_fits():
    own = jaxrel.Family(
        "own",
        {"shape": "positive", "scale": "positive"},
        cdf=lambda x, shape, scale: 1 - jnp.exp(-((x / scale) ** shape)),
    )
    model = Model(jaxrel.shifted(own), stress=6.0)
    scenario = jaxrel.Scenario(model, dict(zip(model.names, (2.2, 2, 5), strict=True)), SYSTEM, jaxrel.Plan(100))
    with pytest.warns(jaxrel.EstimateWarning, match="do not hold"):
        study = jaxrel.simulate(scenario, {"mle": MLE("logit"), "mps": MPS()}, 100, parameters=True)
    shapes = study.replicates("mle", quantity="strength.shape")["value"]
    assert list(study.replicates("mle")["status"]) == ["irregular" if shape <= 2 else "ok" for shape in shapes]
    assert set(study.replicates("mps")["status"]) == {"ok"}
    x = study.data(0).strength.values
    assert shapes[0] == pytest.approx(least(lambda p: -weibull(*p).logpdf(x).sum(), [2.2, 2, 5]).x[0], rel=1e-5)
    assert jaxrel.check_family(model.strength).ok


def test_bad_input():
    with pytest.raises(jaxrel.InputError, match="all positive values"):
        jaxrel.shifted("normal")
    with pytest.raises(jaxrel.InputError, match="not above the threshold of 2"):
        jaxrel.fit_sample("shifted_weibull", [3, 1.5, 4], known={"threshold": 2})
    model = Model("shifted_exponential")
    params = dict.fromkeys(model.names, 1.0)
    with pytest.raises(jaxrel.InputError, match="Use the observed one"):
        model.expected_information(params, jaxrel.Plan(5, 5))
    with pytest.raises(jaxrel.InputError, match="a condition for each component"):
        model.reliability(params, jaxrel.Conditional(SYSTEM, [1, 2, 3]))


@slow
def test_a_steep_fit_does_not_hide_an_improper_posterior():
    data = jaxrel.Data(spread_over(weibull(1.6, 2, 5), 25), spread_over(weibull(5, 5, 0), 25))
    with pytest.warns(jaxrel.EstimateWarning, match="do not hold"):
        fit = jaxrel.fit(Model(strength="shifted_weibull", stress="weibull"), data)
    with pytest.warns(jaxrel.EstimateWarning, match="improper"):
        fit.estimate(SYSTEM, jaxrel.Lindley())
