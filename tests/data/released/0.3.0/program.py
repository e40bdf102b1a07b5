"""A program written against version 0.3.0. It must keep running, and printing `expected.json` to 2e-3."""

import json
import sys

import numpy as np

import jaxprice as jp

option = jp.Option(kind=["put", "call"], strike=[105.0, 95.0], maturity=0.5)
market, model = jp.Market(spot=100.0, rate=0.05, dividend_yield=0.02), jp.BlackScholes(vol=0.25)
reporting = model.replace(events=jp.Events(times=[0.1], moves=[0.05]))
paying = market.replace(dividends=jp.Dividends(times=[0.2], fractions=[0.01]))
heston = jp.Heston(vol=0.2, long_run_vol=0.25, mean_reversion=2.0, vol_of_vol=0.4, correlation=-0.6)
merton = jp.Merton(vol=0.2, jump_rate=0.5, jump_mean=-0.1, jump_vol=0.15)
ends, bends = jp.bracket(option, market, model), jp.higher_greeks(option, market, model)
held = {"kind": ["P", "C"], "strike": [140, 105], "maturity": [0.5, 1.0], "quantity": [2, -1]}
desk, stored = jp.Book(held, spot=100, rate=0.04, vol=0.25), jp.Surface.load("surface.json")
results = {
    "bracket": [ends.lower, ends.upper],
    "vanna and charm": [bends.vanna, bends.charm],
    "event": jp.price(option, market, reporting),
    "proportional dividend": jp.price(option, paying, model),
    "heston and merton": [jp.price(option.replace(exercise="european"), market, x) for x in (heston, merton)],
    "bachelier": jp.price(option, market, jp.Bachelier(normal_vol=25.0)),
    "cost of waiting": desk.exercise()["cost_of_waiting"],
    "stored move": stored.events.moves,
    "stored vols": stored.vol(np.array([90.0, 100.0, 110.0]), 0.2),
}
numbers = {name: np.asarray(x, float).tolist() for name, x in results.items()}
json.dump({"names": jp.__all__, **numbers}, sys.stdout)
