"""A stored program without its HLO computes what the compiled one does."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

import jaxprice  # noqa: F401  (for 64 bits)
from jaxprice.xla.protobuf import decode, encode
from jaxprice.xla.stripping import stripped


def test_the_wire_format_against_its_published_examples():
    data = bytes.fromhex("089601" + "120774657374696e67" + "1a03089601" + "2d0000803f" + "31" + "00" * 8)
    message = decode(data)
    assert (message[1], message[2], decode(*message[3])[1]) == ([150], [b"testing"], [150])
    assert encode(message) == data


def test_a_stripped_program_keeps_its_constants_loops_and_branches():
    table = np.linspace(0, 1, 8)

    def program(x, count):
        def step(i, y):
            return jax.lax.cond(i % 2 == 0, lambda: jnp.sin(y * table), lambda: y[::-1] + x)

        return jax.lax.fori_loop(0, count, step, x)

    x = np.random.default_rng(0).normal(size=(500, 8))
    # Under a new name it is compiled now, and not read from JAX's cache without its kernels.
    program.__name__ = f"fresh_{np.random.default_rng().integers(2**62)}"
    compiled = jax.jit(program).lower(x, 0).compile()
    code, *trees = serialize(compiled)
    short = stripped(code)
    assert len(short) < len(code) or jax.__version_info__ >= (0, 13)
    loaded = deserialize_and_load(short, *trees, execution_devices=jax.devices()[:1])
    expected = x
    for i in range(5):
        expected = np.sin(expected * table) if i % 2 == 0 else expected[::-1] + x
    np.testing.assert_allclose(loaded(x, 5), expected, atol=1e-12)
    np.testing.assert_array_equal(loaded(x, 5), compiled(x, 5))
