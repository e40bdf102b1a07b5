"""The yields that a book's own calls and puts imply."""

import numpy as np

from jaxprice.analytics.surface.carry import borrowing, find_yields, markets
from jaxprice.analytics.surface.chain import Chain
from jaxprice.messages import InputError, Setting
from jaxprice.methods.base import Method
from jaxprice.tables.layouts.groups import whole_group
from jaxprice.tables.layouts.layout import ChainCarry
from jaxprice.tables.layouts.page import Page
from jaxprice.tables.layouts.reading import IMPLIED
from jaxprice.tables.parsing.fields import QUOTES


def chain_of(page: Page, by: np.ndarray, method: Method | None = None) -> Chain:
    """Every row. A price serves where a side is missing, and a contract with an adjusted root is invalid."""
    _, option, market, _ = whole_group(page)
    price, bid, ask = (page.values.get(name, np.full(len(page), np.nan)) for name in QUOTES)
    bid, ask = (np.where((np.isnan(bid) | ~(ask > 0)) & (price > 0), price, side) for side in (bid, ask))
    option = option.replace(strike=np.where(page.listing.adjusted, np.nan, option.strike))
    return Chain(option, market, bid, ask, by, method)


def implied_carries(page: Page) -> tuple[dict[str, ChainCarry], list[str]]:
    """For each chain that has a call and a put on the same terms; and remarks for the summary."""
    if page.future.any():
        raise InputError("A future's yield is the rate; leave ", Setting("dividend_yield", IMPLIED), " out.")
    chain = chain_of(page, page.chains())
    yields, found = find_yields(chain), {}
    for group, market in markets(chain, yields).items():
        if not np.isnan(errors := yields.error[own := chain.owners == group]).all():
            found[chain.labels[group]] = ChainCarry(market, chain.maturities[own], errors)
    if not found:
        raise InputError(
            f"{page.layout.name} quotes no call and put on the same terms, so it implies no yield."
        )
    borrowed = np.unique(chain.maturities[(yields.pairs == 0) & ~np.isnan(yields.error)])
    return found, [borrowing(borrowed)] if len(borrowed) else []
