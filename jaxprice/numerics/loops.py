"""A loop whose length depends on data, and that reverse mode can differentiate at a cost in that length."""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxprice.numerics.sums import row_pullback

State = TypeVar("State")


def repeat(
    step: Callable[[Array, State, Any, State | None], State],
    going: Callable[[Array, State, Any], Array],
    state: State,
    terms: Any,
    most: int,
    reverse: bool = False,
) -> State:
    """Replace `state` by `step(count, state, terms, None)` while `going(count, state, terms)`, `most` times.

    With `reverse` the loop is for reverse mode alone, and otherwise for forward mode. It then records each
    state, and goes back over them: `step` is called again with its recorded outcome as the last argument, so
    that it need not repeat a search. The two functions must take every traced value from their arguments.
    """

    def unfinished(count: Array, state: State, terms: Any) -> Array:
        return (count < most) & going(count, state, terms)

    if not reverse:
        return lax.while_loop(
            lambda at: unfinished(*at, terms), lambda at: (at[0] + 1, step(*at, terms, None)), (0, state)
        )[1]

    def record(state: State, terms: Any) -> tuple[State, Any]:
        def forward(at: Any) -> Any:
            count, state, tape = at
            tape = jax.tree.map(lambda old, x: lax.dynamic_update_index_in_dim(old, x, count, 0), tape, state)
            return count + 1, step(count, state, terms, None), tape

        tape = jax.tree.map(lambda x: jnp.zeros((most, *x.shape), x.dtype), state)
        count, state, tape = lax.while_loop(lambda at: unfinished(*at[:2], terms), forward, (0, state, tape))
        return state, (count, state, tape, terms)

    def replay(recorded: Any, by_outcome: State) -> tuple[State, Any]:
        count, last, tape, terms = recorded

        def backward(done: Array, at: Any) -> Any:
            (outcome, by_outcome, by_terms), index = at, count - 1 - done
            state = jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, index, keepdims=False), tape)
            _, pullback = jax.vjp(lambda state, terms: step(index, state, terms, outcome), state, terms)
            by_state, more = row_pullback(pullback, by_outcome)
            return state, by_state, jax.tree.map(jnp.add, by_terms, more)

        return lax.fori_loop(0, count, backward, (last, by_outcome, jax.tree.map(jnp.zeros_like, terms)))[1:]

    loop = jax.custom_vjp(lambda state, terms: record(state, terms)[0])
    loop.defvjp(record, replay)
    return loop(state, terms)
