"""Parametric exercise boundaries (Nunes, section V).

Each is written in the paper's parameters θ and the time left, T − t. The fit works in coordinates of its
own, which have no units and no constraints.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Chebyshev, chebyshev, polynomial

from jaxprice.checks import check_count
from jaxprice.methods.contracts import Contracts
from jaxprice.methods.first_passage.outline import Outline, expiry_level
from jaxprice.methods.limits.perpetual import perpetual
from jaxprice.xla.elementary import horner

BoundaryFunction = Callable[[Array, Array], Array]
"""From θ, of shape (parameters, rows), and the times left, of shape (times, rows), to the boundary."""


class Family:
    """A set of exercise boundaries. Subclasses are frozen dataclasses."""

    size: int
    """The number of parameters."""

    @property
    def kept_monotone(self) -> bool:
        """Whether the fit penalises a boundary that turns back or passes its limit at maturity."""
        return True

    def curve(self, c: Contracts) -> BoundaryFunction:
        raise NotImplementedError

    def parameters(self, z: Array, outline: Outline) -> Array:
        """θ at the fit's coordinates `z`."""
        raise NotImplementedError

    def start(self, outline: Outline, curve: BoundaryFunction) -> Array:
        """The coordinates of a member that is near the outline."""
        raise NotImplementedError


@dataclass(frozen=True)
class Polynomial(Family):
    """The boundary θ₁ + θ₂ τ + … with τ years left, for `FirstPassage`: Nunes's equation 47.

    Attributes:
        size: The count of parameters, up to 10.
    """

    size: int = 4
    power: ClassVar[float] = 1.0

    def __post_init__(self) -> None:
        check_count(f"the size of a {type(self).__name__}", self.size, most=10)

    @property
    def kept_monotone(self) -> bool:
        """A parabola cannot exploit the partition, and does best by turning back where no path reaches it."""
        return self.size != 3

    def curve(self, c: Contracts) -> BoundaryFunction:
        def level(theta: Array, left: Array) -> Array:
            return horner(left if self.power == 1 else jnp.sqrt(left), theta) + jnp.zeros_like(left)

        return level

    def parameters(self, z: Array, outline: Outline) -> Array:
        """The coordinates are a Chebyshev series over the option's life."""
        units = outline.limit * outline.maturity ** (-self.power * np.arange(self.size)[:, None])
        return _chebyshev_to_powers(self.size) @ z * units

    def start(self, outline: Outline, curve: BoundaryFunction) -> Array:
        x = np.linspace(0.02, 1, 4 * self.size + 4)
        levels = outline.level(outline.maturity * x[:, None] ** (1 / self.power)) / outline.limit
        return np.linalg.pinv(chebyshev.chebvander(2 * x - 1, self.size - 1)) @ levels


@functools.cache
def _chebyshev_to_powers(size: int) -> np.ndarray:
    columns = [Chebyshev.basis(k, [0, 1]).convert(kind=polynomial.Polynomial).coef for k in range(size)]
    return np.stack([np.pad(column, (0, size - len(column))) for column in columns], axis=1)


@dataclass(frozen=True)
class RootPolynomial(Polynomial):
    """The boundary θ₁ + θ₂ √τ + θ₃ τ + …, for `FirstPassage`. It can follow the true one's steep end.

    Attributes:
        size: The count of parameters, up to 10.
    """

    power: ClassVar[float] = 0.5


@dataclass(frozen=True, init=False, repr=False)
class Constant(Polynomial):
    """A level boundary θ₁, for `FirstPassage`: Nunes's equation 44."""

    def __init__(self) -> None:
        super().__init__(1)

    def __repr__(self) -> str:
        return "Constant()"


@dataclass(frozen=True)
class Exponential(Family):
    """The boundary θ₁ exp(θ₂ τ) with τ years left, for `FirstPassage`: Nunes's equation 45."""

    size = 2

    def curve(self, c: Contracts) -> BoundaryFunction:
        return lambda theta, left: theta[0] * jnp.exp(theta[1] * left)

    def parameters(self, z: Array, outline: Outline) -> Array:
        return jnp.stack([outline.limit * jnp.exp(z[0]), z[1] / outline.maturity])

    def start(self, outline: Outline, curve: BoundaryFunction) -> Array:
        late, early = (jnp.log(outline.level(x * outline.maturity) / outline.limit) for x in (0.25, 0.75))
        return jnp.stack([1.5 * late - 0.5 * early, 2 * (early - late)])


@dataclass(frozen=True)
class ExponentialConstant(Family):
    """θ₁ ± exp(θ₂ t) K / 100, plus for a put and minus for a call: Nunes's equation 46, as his tables use it.

    As printed, with T − t in the exponent, a put's boundary could move by one unit of currency at most.
    """

    size = 2

    def curve(self, c: Contracts) -> BoundaryFunction:
        return lambda theta, left: (
            theta[0] - c.sign * c.strike / 100 * jnp.exp(theta[1] * (c.maturity - left))
        )

    def parameters(self, z: Array, outline: Outline) -> Array:
        return jnp.stack([outline.limit * z[0], z[1] / outline.maturity])

    def start(self, outline: Outline, curve: BoundaryFunction) -> Array:
        early, late = (outline.level(x * outline.maturity) / outline.limit for x in (0.8, 0.03))
        return jnp.stack([early + jnp.sign(outline.reach) / 100, jnp.log1p(100 * abs(late - early))])


@dataclass(frozen=True)
class CJM(Family):
    """From the boundary at maturity to the perpetual one, as exp(−θ₁ √(T − t)): Nunes's equation 48."""

    size = 1

    def curve(self, c: Contracts) -> BoundaryFunction:
        limit = expiry_level(c)
        far = jnp.minimum(perpetual(c)[2], 1e3 * limit)
        return lambda theta, left: limit + (limit - far) * jnp.expm1(-theta[0] * jnp.sqrt(left))

    def parameters(self, z: Array, outline: Outline) -> Array:
        return jnp.exp(z) / jnp.sqrt(outline.maturity)

    def start(self, outline: Outline, curve: BoundaryFunction) -> Array:
        left = outline.maturity / 2
        far = curve(1e3 / jnp.sqrt(left)[None], left)
        covered = jnp.nan_to_num((outline.level(left) - outline.limit) / (far - outline.limit))
        return jnp.log(-jnp.log1p(-jnp.clip(covered, 1e-9, 0.95)) * np.sqrt(2))[None]


@dataclass(frozen=True)
class Given(Family):
    """The user's own boundary: a JAX function of the time left and the strike."""

    function: Callable[[Array, Array], Any]
    size = 0

    def curve(self, c: Contracts) -> BoundaryFunction:
        return lambda theta, left: self.function(left, c.strike) + jnp.zeros_like(left)


FAMILIES: dict[str, type[Family]] = {
    "constant": Constant,
    "exponential": Exponential,
    "exponential-constant": ExponentialConstant,
    "polynomial": Polynomial,
    "root-polynomial": RootPolynomial,
    "cjm": CJM,
}
"""Each family by its name on the command line and in a study."""


def family_named(text: str) -> Family:
    """The family that a text such as "cjm" or "polynomial:6" names."""
    name, colon, size = (part.strip() for part in text.lower().replace("_", "-").partition(":"))
    family: Any = FAMILIES.get(name)
    if family and not colon:
        return family()
    if family in (Polynomial, RootPolynomial) and size.isdecimal():
        return family(int(size))
    names = [name + ":N" * name.endswith("polynomial") for name in FAMILIES]
    raise ValueError(f"unknown boundary {text!r}: use {', '.join(names[:-1])} or {names[-1]}")
