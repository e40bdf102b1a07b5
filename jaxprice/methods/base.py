"""What a method offers to the front doors."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxprice.messages import Message, MethodName
from jaxprice.methods.contracts import Contracts
from jaxprice.models.base import Model
from jaxprice.option import EUROPEAN
from jaxprice.schedules import forward_at
from jaxprice.status import Rule


class Solution(NamedTuple):
    """One entry for each row of a block."""

    price: Array
    european: Array
    critical_spot: Array
    """Today's exercise boundary: 0 for a put and inf for a call that is not exercised today at any spot."""
    converged: Array
    located: Array | bool = True
    """False where the price is good though the critical spot may not be. `boundary` then gives that."""


class Method:
    """A way to price a block of rows. Subclasses are frozen dataclasses, and their settings are static.

    A method sees invalid and unsupported rows too. It may return anything for them, but must not loop for
    ever on them, nor let one row affect another.
    """

    reverse_mode: ClassVar[bool] = False
    """Whether Greeks should differentiate `solve` in reverse mode. Forward mode must work in any case."""
    costly_european: ClassVar[bool] = False
    """Whether `price` should compile its own program, without the European price and the critical spot."""
    single_precision: ClassVar[bool] = False
    """Whether float32 can carry this method."""
    one_kernel: ClassVar[bool] = True
    """Whether the method should run as a single compiled function."""
    shares: ClassVar[bool] = False
    """Whether a price may be given a single column of the parameters that are common to all rows."""
    slow: ClassVar[bool] = False
    """Whether a row takes so long that the cores should share even one block."""
    handles_limits: ClassVar[bool] = False
    """Whether the method is given degenerate and perpetual rows. If not, their exact values are filled in."""

    def block(self, contracts: Contracts) -> int:
        """How many rows suit one CPU core at a time. Only the structure of `contracts` may be read."""
        return 32

    def check(self, contracts: Contracts) -> None:
        """Raise a ValueError, saying what to use, if the model or a curve rules this method out."""
        check_law(MethodName(type(self).__name__), contracts)

    def rules(self, contracts: Contracts) -> list[Rule]:
        """Which valid rows this method can price. The others get `Status.UNSUPPORTED`."""
        return [*contracts.plain_rules(), contracts.one_boundary_rule()]

    def serves(self, model: Model) -> bool:
        """Whether it is worth a stage, as a retry, for rows of this model."""
        return True

    def retries(self) -> tuple["Method", ...]:
        """Slower methods to run, in turn, on rows that have not converged."""
        return ()

    def sketch(self) -> "Method | None":
        """If this one is slow: a rough and quick one for the same rows, to steer a calibration by."""
        return None

    def expected(self, contracts: Contracts) -> bool:
        """Of a retry: whether nearly every large batch needs it, so that it may be compiled ahead."""
        return False

    def effort(self, contracts: Contracts) -> Any:
        """A number for each row, in plain operators, if rows that are alike in it should share a block."""
        return None

    def steps_for_curvature(self, contracts: Contracts) -> Contracts | None:
        """If second derivatives are rough: for each input, a step to average them over, or zero."""
        return None

    def prepare(self, contracts: Contracts) -> Any:
        """Iterations that are never differentiated. Their result is passed to `solve`."""
        return None

    def solve(self, contracts: Contracts, prepared: Any) -> Solution:
        """Price American and European rows, differentiably twice in every input."""
        raise NotImplementedError

    def price(self, contracts: Contracts, prepared: Any) -> tuple[Array, Array]:
        """The price alone and which rows converged, for a method that has a cheaper way to them."""
        solution = self.solve(contracts, prepared)
        return solution.price, solution.converged

    @property
    def solves_equation(self) -> bool:
        """Whether prices obey the pricing equation so closely that gamma may be read from theta and delta."""
        return False

    def boundary(self, contracts: Contracts, prepared: Any, times: Array) -> tuple[Array, Array, Array]:
        """The lower and upper end of the exercise region at `times` from now, and which rows converged.

        `times` has shape (times, rows). A put's region starts at 0, and a call's ends at inf, unless there
        are two boundaries. An empty region is (0, 0) for a put and (inf, inf) for a call.
        """
        name = MethodName(type(self).__name__)
        raise ValueError(Message(name, " has no exercise boundary over time: leave the method out"))


class SweepingMethod(Method):
    """A method that goes back from expiry in a loop of unknown length, and then reads the price at the spot.

    Reverse mode cannot pass such a loop by itself, so the method records it and goes over it again.
    """

    reverse_mode: ClassVar[bool] = True
    costly_european: ClassVar[bool] = True
    handles_limits: ClassVar[bool] = True

    def sweep(self, contracts: Contracts, prepared: Any, reverse: bool = False) -> Any:
        """What `read` needs, with no derivative in the spot: for reverse mode alone, or for forward mode."""
        raise NotImplementedError

    def read(self, contracts: Contracts, swept: Any) -> tuple[Array, Array]:
        """The price, and which rows converged."""
        raise NotImplementedError

    def european(self, contracts: Contracts, prepared: Any) -> tuple[Array, Array]:
        """The same without early exercise."""
        raise NotImplementedError

    def european_beside(self, price: Array, contracts: Contracts, prepared: Any) -> tuple[Array, Array]:
        """The same, kept from exceeding the `price`, and equal to it in a European row."""
        european, converged = self.european(contracts, prepared)
        return jnp.where((contracts.exercise == EUROPEAN) | (european > price), price, european), converged

    def price(self, contracts: Contracts, prepared: Any) -> tuple[Array, Array]:
        return self.read(contracts, self.sweep(contracts, prepared))


def check_law(name: str | MethodName, contracts: Contracts, any_sign: bool = False) -> None:
    """Refuse a model with no law, and curves; and negative prices, unless the method takes `any_sign`."""
    served = contracts.model.has_law and (any_sign or not contracts.model.signed)
    if contracts.has_curves or not served:
        what = "with a Curve" if served else type(contracts.model).__name__
        raise ValueError(Message(name, f" cannot price {what}: use ", MethodName("FiniteDifference()")))


def at_least(value: Array, bound: Array | float) -> Array:
    """Lift a value that rounding or discretisation left just under its bound, and keep its derivatives."""
    return lax.stop_gradient(jnp.maximum(value, bound)) + (value - lax.stop_gradient(value))


def is_sharp(critical: Array, contracts: Contracts) -> Array:
    """Where exercise earns next to nothing, a good price says little of the boundary."""
    c = contracts
    earned = jnp.where(c.sign < 0, forward_at(c.rate, c.now), forward_at(c.dividend_yield, c.now))
    return ((abs(earned) > 5e-3) & (not c.model.signed)) | (critical == never_exercised(c))


def never_exercised(contracts: Contracts) -> Array:
    """The critical spot of a row with no exercise region."""
    return jnp.where(contracts.sign > 0, jnp.inf, contracts.model.lowest).astype(contracts.spot.dtype)


def exercise_region(contracts: Contracts, boundary: Array) -> tuple[Array, Array]:
    """The two ends of the exercise region, given its one boundary."""
    call = contracts.sign > 0
    return jnp.where(call, boundary, contracts.model.lowest), jnp.where(call, jnp.inf, boundary)
