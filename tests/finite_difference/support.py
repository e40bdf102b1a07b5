"""Inputs of a few fixed shapes, so that the tests share their compiled programs, and independent prices."""

import numpy as np
import QuantLib as ql
from scipy.stats import norm

import jaxprice as jp

GRID = jp.FiniteDifference(nodes=112, steps=40, tolerance=1e-4)
"""The default grid, without the second try that would be another program."""
TODAY, DAYS = ql.Date(2, 1, 2026), ql.Actual365Fixed()


def four(rows, fill):
    """Each row's list, padded to four entries."""
    return np.array([[*row, *[fill] * (4 - len(row))] for row in rows], float)


def dividends(rows):
    """From one list of (time, cash) pairs for each row."""
    times, amounts = (four([[pair[i] for pair in row] for row in rows], 0.0) for i in (0, 1))
    return jp.Dividends(times=times, amounts=amounts)


def listed(book):
    """The `dividends` column of a reference book, as pairs."""
    return [[tuple(map(float, pair.split(":"))) for pair in cell.split()] for cell in book["dividends"]]


def scheduled(
    kind="put", spot=100.0, strike=100.0, maturity=1.0, rate=0.05, dividend_yield=0.0, vol=0.3, **schedules
):
    """Black-Scholes inputs with room for four `cash` dividends and four Bermudan `dates` in each row."""
    exercise = schedules.get("exercise", "bermudan" if "dates" in schedules else "american")
    dates, cash = four(schedules.get("dates", [[]]), np.inf), dividends(schedules.get("cash", [[]]))
    return (
        jp.Option(
            kind=kind,
            strike=strike,
            maturity=maturity,
            exercise=np.atleast_1d(exercise),
            exercise_times=dates,
        ),
        jp.Market(spot=spot, rate=rate, dividend_yield=dividend_yield, dividends=cash),
        jp.BlackScholes(vol=vol),
    )


def black_scholes(sign, spot, strike, maturity, rate, dividend_yield, vol):
    deviation, forward = vol * np.sqrt(maturity), spot * np.exp((rate - dividend_yield) * maturity)
    d1 = np.log(forward / strike) / deviation + deviation / 2
    value = forward * norm.cdf(sign * d1) - strike * norm.cdf(sign * (d1 - deviation))
    return sign * np.exp(-rate * maturity) * value


def quantlib(kind, spot, days, rates, yields, vols, pillars=(4000,), exercise_days=None):
    """A strike of 100 on two fine grids of QuantLib's, extrapolated. Curves have `pillars` in days."""
    ql.Settings.instance().evaluationDate = TODAY
    dates = [TODAY + int(day) for day in pillars]

    def curve(values):
        discounts = np.exp(-np.array(values) * np.array(pillars) / 365)
        return ql.YieldTermStructureHandle(ql.DiscountCurve([TODAY, *dates], [1.0, *discounts], DAYS))

    vol = ql.BlackVolTermStructureHandle(ql.BlackVarianceCurve(TODAY, dates, list(vols), DAYS))
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)), curve(yields), curve(rates), vol
    )
    if exercise_days is None:
        exercise = ql.AmericanExercise(TODAY, TODAY + days)
    else:
        exercise = ql.BermudanExercise([TODAY + day for day in (*exercise_days, days)])
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, 100.0)
    option, prices = ql.VanillaOption(payoff, exercise), []
    for steps in (days, 2 * days):
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, steps, 1200, 2))
        prices.append(option.NPV())
    return 2 * prices[1] - prices[0]
