"""The contracts on which the default grid's check is hardest pressed, against the integral engine."""

import numpy as np
import pytest

import jaxprice as jp

pytestmark = pytest.mark.slow

CASES = {  # Kind, maturity, spot, rate and yield; and the model
    "black_scholes": (
        [[-1, 10.0, 57.043178, 0.094677481, 0.065050427], [-1, 10.0, 104.49103, 0.11372486, 0.12]],
        jp.BlackScholes(vol=[0.30511777, 0.77734539]),
    ),
    "barrier": (
        [[-1, 10.0, 109.32452, 0.10045681, 0.0050068728]],
        jp.AbsorbingLognormal(vol=0.094980208, barrier=45.447691),
    ),
    "bachelier": (
        [[1, 7.1058437, 306.48182, -0.01, 0.11780924], [1, 5.2351409, 149.29065, 0.0046332974, 0.11960898]],
        jp.Bachelier(normal_vol=[112.57101, 41.027962]),
    ),
    "cev": (
        [
            [-1, 10.0, 121.98205, 0.0015512859, 0.0020914668],
            [-1, 4.4948814, 107.94564, 0.010723039, 0.013660507],
        ],
        jp.CEV(vol=1.5, at_spot=[121.98205, 107.94564], beta=[1.6545597, 1.2906896]),
    ),
}


@pytest.mark.parametrize(("rows", "model"), CASES.values(), ids=CASES)
def test_hard_rows_keep_the_grid_s_promise(rows, model):
    kind, maturity, spot, rate, paying = np.transpose(rows)
    option = jp.Option(kind=kind, strike=100.0, maturity=maturity)
    inputs = option, jp.Market(spot=spot, rate=rate, dividend_yield=paying), model
    true = jp.price(*inputs, jp.IntegralEquation("high"))
    assert np.all(abs(jp.price(*inputs, jp.FiniteDifference()) - true) < 1e-5 * np.maximum(spot, 100))


def test_proportional_dividends_that_end_on_the_grid():
    paid = jp.Dividends(times=[0.36100104, 0.73467044, 1.10833985, 1.48200925], fractions=[0.04604269] * 4)
    inputs = (
        jp.Option(kind="put", strike=100.0, maturity=2.849887),
        jp.Market(spot=61.288188, rate=0.12, dividend_yield=0.0661989, dividends=paid),
        jp.BlackScholes(vol=0.09305405),
    )
    assert abs(jp.price(*inputs) - jp.price(*inputs, jp.FiniteDifference(nodes=4800, steps=2400))) < 1e-3
