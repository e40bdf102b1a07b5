"""A user's own model and law."""

import numpy as np
import pytest

import jaxprice as jp
from jaxprice.models.black_scholes import LognormalLaw
from jaxprice.status import non_negative

OPTION = jp.Option(kind="put", strike=[95.0, 105.0], maturity=1.0)
MARKET = jp.Market(spot=100.0, rate=0.05)
FORMULA = jp.IntegralEquation(accuracy="fast")


class Sigma(jp.Model):
    sigma: float

    def rules(self, spot, carry):
        return [non_negative("sigma", self.sigma)]

    def variance(self, t, spot, carry):
        return (self.sigma * spot) ** 2

    def law(self, rate, dividend_yield):
        return LognormalLaw(rate, dividend_yield, self.sigma)


class Variance(jp.Model):
    level: float

    has_law = False

    def rules(self, spot, carry):
        return [non_negative("level", self.level)]

    def variance(self, t, spot, carry):
        return self.level * spot**2


@pytest.mark.slow
def test_sigma_serves_as_vol():
    found, expected = (
        jp.greeks(OPTION, MARKET, x, FORMULA) for x in (Sigma(sigma=0.3), jp.BlackScholes(vol=0.3))
    )
    np.testing.assert_allclose([found.vega, found.model.sigma], [expected.vega] * 2, rtol=1e-9)
    np.testing.assert_allclose(
        jp.implied_vol(OPTION, MARKET, Sigma(sigma=1), found.price, FORMULA).vol, 0.3, atol=1e-6
    )


@pytest.mark.slow
def test_a_model_with_no_vol_has_no_vega_but_all_else():
    found, expected = (jp.greeks(OPTION, MARKET, x) for x in (Variance(level=0.09), jp.BlackScholes(vol=0.3)))
    assert not found.status.any() and np.isnan(found.vega).all()
    np.testing.assert_allclose(
        [found.price, 0.6 * found.model.level], [expected.price, expected.vega], atol=0.02
    )


def test_the_field_may_be_named():
    class Named(Variance):
        vol_field = "level"

    assert (Sigma.vol_field, Variance.vol_field, Named.vol_field) == ("sigma", None, "level")
    assert jp.explain(OPTION, MARKET, Variance(level=[0.09, -1])).tolist() == [
        "",
        "level must be a finite number, zero or more",
    ]
    with pytest.raises(ValueError, match="Variance has no vol"):
        jp.implied_vol(OPTION, MARKET, Variance(level=0.09), 5.0)
    with pytest.raises(TypeError, match="vol_field is 'width'"):
        type("Misnamed", (Variance,), {"vol_field": "width"})
