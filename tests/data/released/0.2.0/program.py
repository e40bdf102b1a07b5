"""A program written against version 0.2.0. It must keep running, and printing `expected.json` to 2e-3."""

import json
import sys

import numpy as np

import jaxprice as jp

chain = jp.Book("chain.csv", rate=0.04)
surface, stored = chain.surface(), jp.Surface.load("surface.json")
option, market, _ = chain.inputs(vol=0.2)
quotes = surface.quotes
held = {"kind": ["P", "C"], "strike": [95, 105], "maturity": [0.5, 1.0], "quantity": [2, -1]}
desk = jp.Book(held, spot=100, rate=0.04, vol=0.25)
results = {
    "price": desk.price()["price"],
    "implied": chain.implied_vol()["implied_vol"][10:14],
    "profit": desk.risk(spot=[-0.1, 0, 0.1], days=[0, 7])["pnl"],
    "carry / 100": jp.implied_carry(option, market, quotes.bid, quotes.ask).forward[:1] / 100,
    "surface": [each.vol(np.array([90.0, 100.0, 110.0]), 0.3) for each in (surface, stored)],
    "table": jp.valuation(*desk.inputs(), jp.Auto()).to_arrow()["premium"],
}
numbers = {name: np.asarray(x, float).tolist() for name, x in results.items()}
json.dump({"names": jp.__all__, **numbers}, sys.stdout)
