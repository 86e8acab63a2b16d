"""Each use of JAX that its makers do not promise to keep. Several would fail in silence, and cost time or safety."""

import ast
import pickle
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import ROOT, python
from jax.experimental.ode import odeint

from jaxrel._numerics.keys import key_from, seed_words
from jaxrel._runtime import effort, jax_internals

UNPROMISED = re.compile(
    r"jax\.(_src|experimental|interpreters|extend|core|monitoring|lib)\b|jaxlib\.(?!__version__)\w|config\.values\b"
    r"|\b_impl\b|_private_parameters|\]\.client\b|device\.client\b"
)


def test_no_other_module_uses_them():
    def uses(path):
        tree = ast.parse(path.read_text("utf-8"))
        imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
        names = [f"{node.module}.{alias.name}" for node in imports for alias in node.names]
        return bool(UNPROMISED.search("\n".join([ast.unparse(tree), *names])))

    assert [path.name for path in (ROOT / "jaxrel").rglob("*.py") if uses(path)] == ["jax_internals.py"]


def test_the_settings_show_a_change_in_this_thread():
    with jax.default_matmul_precision("highest"):
        changed = jax_internals.all_settings()
    assert changed != jax_internals.all_settings() == jax_internals.all_settings()


def test_our_keys_are_told_from_jax_s_and_give_the_same_bits():
    ours, theirs = key_from(seed_words(5)), jax.random.key(5)
    names = [jax_internals.key_generator(each.dtype) for each in (ours, theirs, np.ones(1))]
    assert names == ["jaxrel_threefry2x32", "threefry2x32", ""]
    np.testing.assert_array_equal(jax.random.bits(ours, (5,)), jax.random.bits(theirs, (5,)))


def test_a_device_names_its_driver():
    assert "cpu" in jax_internals.driver_version(jax.devices("cpu")[0])


def test_jax_is_seen_to_start():
    ask = "print(has_started())"
    script = f"import jax\nfrom jaxrel._runtime.jax_internals import has_started\n{ask}\njax.devices()\n{ask}"
    assert python("-c", script).split() == ["False", "True"]


def test_a_traced_value_is_a_tracer():
    found = []
    jax.make_jaxpr(lambda x: found.append(isinstance(x, jax_internals.Tracer)))(1.0)
    assert found == [True]
    assert not isinstance(jnp.ones(1), jax_internals.Tracer)


def test_a_jaxpr_can_be_read_and_run():
    closed = jax.make_jaxpr(lambda x: jax.jit(lambda y: 2.0 * y)(x))(1.0)
    (call,) = closed.jaxpr.eqns
    inner = call.params["jaxpr"]
    assert call.primitive.name == "jit"
    assert isinstance(inner, jax_internals.ClosedJaxpr)
    assert isinstance(inner.jaxpr, jax_internals.Jaxpr)
    assert [each.val for each in inner.jaxpr.eqns[0].invars if isinstance(each, jax_internals.Literal)] == [2]
    assert jax_internals.jaxpr_as_fun(inner)(3.0) == [6]
    assert jax_internals.eval_jaxpr(closed.jaxpr, closed.consts, 3.0) == [6]


def test_the_inputs_that_a_result_needs_are_found():
    jaxpr = jax.make_jaxpr(lambda x, y, z: [jnp.sin(y), x * np.ones(2) + z][1])(1.0, 2.0, 3.0).jaxpr
    assert jax_internals.needed_inputs(jaxpr) == [True, False, True]


def test_the_function_behind_a_callback_is_found():
    (call,) = jax.make_jaxpr(lambda x: jax.pure_callback(np.sin, x, x))(1.0).eqns
    assert jax_internals.function_behind(call.params["callback"]) is np.sin


def test_the_compiled_functions_that_take_a_function_keep_their_names():
    def both(x):
        return jnp.piecewise(x, [x < 1], [jnp.sin, jnp.cos]), odeint(lambda y, t: -y, x, x)

    names = {call.params["name"] for call in jax.make_jaxpr(both)(np.ones(2)).eqns if call.primitive.name == "jit"}
    assert names >= set(jax_internals.JITTED_WITH_A_FUNCTION)


@pytest.mark.skipif(jax.__version_info__[:2] != (0, 10), reason="only JAX 0.10 is given rules")
def test_a_lowering_rule_is_applied_where_it_is_wanted():
    rule = jax_internals.lowering_rule(jax.lax.log_p, jnp.negative, lambda array: array.ndim == 1)
    traced = jax.jit(lambda x, y: (jax.lax.log(x), jax.lax.log(y))).trace(np.ones(1), 1.0)
    vector, scalar = jax_internals.lower(traced, (rule,)).compile()(np.ones(1), 1.0)
    assert (vector[0], scalar) == (-1, 0)


def test_a_program_can_be_lowered_without_its_python_frames():
    script = """import jax
from jaxrel._runtime.jax_internals import without_tracebacks
def has_frames(): return "has_frames" in jax.jit(lambda x: jax.lax.sin(x)).lower(1.0).as_text(debug_info=True)
with without_tracebacks(): print(has_frames())
print(has_frames())"""
    assert python("-c", script).split() == ["False", "True"]


def test_large_constants_stay_in_the_text_on_jax_s_own_request(monkeypatch):
    asked, lower = [], jax.stages.Traced.lower

    def spy(self, *, _private_parameters=None):
        asked.append(_private_parameters.hoist_constants_as_args)
        return lower(self, _private_parameters=_private_parameters)

    monkeypatch.setattr(jax.stages.Traced, "lower", spy)
    text = jax_internals.lower(jax.jit(lambda x: x * np.arange(5000.0)).trace(1.0), None).as_text()
    assert asked == [False]
    assert "%arg1" not in text
    assert np.float64(4999).tobytes().hex().upper() in text


def test_an_executable_survives_serialising():
    executable, can_be_stored = jax_internals.compile_lowered(jax.jit(lambda x: 3 * x).lower(1.0), {})
    stored = pickle.dumps(jax_internals.serialize(executable))
    assert can_be_stored
    assert jax_internals.deserialize(pickle.loads(stored), jax.devices()[:1])(2.0) == 6


def test_a_program_from_jax_s_own_cache_is_recognised(tmp_path):
    script = """
import jax
from jaxrel._runtime.jax_internals import compile_lowered
for _ in range(2):
    jax.clear_caches()
    print(compile_lowered(jax.jit(lambda x: 3 * x).lower(1.0), {})[1])
"""
    theirs = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    assert python("-c", script, **theirs).split() == ["True", "False"]


@pytest.mark.parametrize("level", [effort.Effort.QUICK, effort.Effort.SUSTAINED, effort.Effort.SLIGHT])
def test_xla_accepts_the_options_for_one_core(level):
    assert "xla_disable_hlo_passes" in effort.options(level)


def test_a_user_s_compiled_function_is_told_from_jax_s():
    traced = jax.make_jaxpr(lambda x: jax.jit(lambda y: y + 1)(jnp.where(x > 0, x, 0.0)))(1.0)
    calls = (call.params["jaxpr"] for call in traced.eqns if call.primitive.name == "jit")
    assert list(map(jax_internals.is_of_a_known_library, calls)) == [True, False]
