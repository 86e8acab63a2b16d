"""Random keys whose streams are the same on every JAX version and device.

Threefry (Salmon et al., 2011) is the one generator whose output JAX keeps fixed; its Philox changed between 0.10 and
0.12. But on a CPU JAX runs Threefry as a loop, which XLA cannot fuse with the work around it, and which doubles a
study's compile time. These keys give the same bits from straight-line code.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError
from .._runtime.jax_internals import define_prng_impl

MOST_SEED = 2**64 - 1

_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)


def _threefry(key: Any, counter: Array) -> tuple[Array, Array]:
    lax, word = jax.lax, np.uint32
    schedule = [jnp.broadcast_to(part, counter.shape) for part in (key[0], key[1], key[0] ^ key[1] ^ word(0x1BD11BDA))]
    a, b = schedule[0], lax.add(counter, schedule[1])
    for block in range(1, 6):
        for rotation in _ROTATIONS[(block - 1) % 2]:
            a = lax.add(a, b)
            rotated = lax.bitwise_or(lax.shift_left(b, word(rotation)), lax.shift_right_logical(b, word(32 - rotation)))
            b = lax.bitwise_xor(a, rotated)
        a, b = lax.add(a, schedule[block % 3]), lax.add(lax.add(b, schedule[(block + 1) % 3]), word(block))
    return a, b


def _counters(shape: Any) -> Array:
    return jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape)


def _fold_in(key: Array, data: Any) -> Array:
    return jnp.stack(_threefry(key, data), axis=-1)


def _packed(high: Array, low: Array) -> Array:
    return high.astype(jnp.uint64) << np.uint64(32) | low.astype(jnp.uint64)


def folded(keys: Array, data: Any) -> Array:
    """`fold_in` for an array of keys, each packed into 64 bits. With 0, it also gives each key's 64 random bits."""
    words = (keys >> np.uint64(32)).astype(jnp.uint32), keys.astype(jnp.uint32)
    return _packed(*_threefry(words, jnp.full(keys.shape, data, jnp.uint32)))


def _random_bits(key: Array, width: int, shape: Any) -> Array:
    high, low = _threefry(key, _counters(shape))
    if width == 64:
        return _packed(high, low)
    return (high ^ low).astype({8: jnp.uint8, 16: jnp.uint16, 32: jnp.uint32}[width])


_UNROLLED = define_prng_impl(
    key_shape=(2,),
    seed=lambda seed: jax.random.key_data(jax.random.key(seed, impl="threefry2x32")),
    split=lambda key, shape: _fold_in(key, _counters(shape)),
    random_bits=_random_bits,
    fold_in=_fold_in,
    name="jaxrel_threefry2x32",
    tag="fry",
)


def seed_words(seed: int) -> np.ndarray:
    """A 64-bit seed as the two words that `key_from` takes."""
    return np.array([seed >> 32, seed & 0xFFFFFFFF], dtype=np.uint32)


def words_of(key: Any) -> Any:
    """A user's key, of either of JAX's kinds, as the two words that `key_from` takes. None stands for the seed 0."""
    if key is None:
        return seed_words(0)
    is_typed = isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key)
    if np.shape(key) != (() if is_typed else (2,)) or not (is_typed or getattr(key, "dtype", None) == np.uint32):
        raise InputError(f"key must be one JAX random key, such as jax.random.key(0); got {key!r:.60}.")
    words = jax.random.key_data(key) if is_typed else key
    return words if words.shape == (2,) else jax.random.bits(key, (2,), jnp.uint32)


def key_from(words: Any) -> Array:
    return jax.random.wrap_key_data(words, impl=_UNROLLED)


def is_unrolled(key: Array) -> bool:
    """Whether it is one of the keys that `key_from` makes."""
    return bool(key.dtype == jax.random.key_dtype(_UNROLLED))


def standard(key: Array) -> Array:
    """JAX's own kind of key with the same bits as one of ours, for users' code: `jax.random.poisson` takes no other."""
    return jax.random.wrap_key_data(jax.random.key_data(key), impl="threefry2x32") if is_unrolled(key) else key
