"""What is known about vendors' files and listed contracts. It is all data: a new layout is a few lines here.

Lists of names are separated by spaces, and are matched without regard to letter case or punctuation.
"""

from collections.abc import Mapping
from typing import NamedTuple

USUAL_NAMES = {
    "kind": "option_type cp_flag call_put put_call right type cp opt_type option_kind contract_type side",
    "exercise": "exercise_style exercise_type style option_style type",
    "settlement": "am_settlement settlement_type settlement_time settlement_style settle_type settle_time "
    "am_pm",
    "future": "is_future",
    "spot": "spot_price underlying_price underlying_last stock_price und_price underlying_close "
    "active_underlying_price s0 s underlying underlying_last_price underlying_mid underlying_close_price "
    "underlying_closing_price stock_close stock_close_price stock_last spot_close index_level",
    "spot_bid": "underlying_bid underlying_bid_price stock_bid und_bid",
    "spot_ask": "underlying_ask underlying_ask_price underlying_offer stock_ask und_ask",
    "strike": "strike_price exercise_price k",
    "maturity": "time_to_maturity time_to_expiry time_to_expiration maturity_years t_years years ttm tte "
    "tau t tenor",
    "days": "days_to_expiry days_to_expiration days_to_maturity maturity_days dte t_days",
    "expiry": "expiration expiration_date expiry_date expire_date exdate exp_date maturity_date expires exp "
    "last_trade_date_or_contract_month",
    "date": "valuation_date quote_datetime quote_readtime quote_date as_of as_of_date pricing_date data_date "
    "timestamp datetime",
    "time": "quote_time",
    "rate": "risk_free_rate interest_rate risk_free rf r",
    "dividend_yield": "div_yield dividend_rate yield q",
    "vol": "volatility sigma implied_vol implied_volatility impl_volatility iv",
    "dividends": "cash_dividends",
    "exercise_times": "exercise_dates",
    "price": "option_price market_price mid mid_price midpoint mark quote premium",
    "last": "last_price last_sale close settle settlement close_price closing_price settle_price "
    "settlement_price",
    "bid": "best_bid bid_price",
    "ask": "best_offer best_ask ask_price offer",
    "quantity": "qty position contracts net_quantity net_position",
    "multiplier": "contract_multiplier contract_size lot_size",
    "direction": "long_short buy_sell side position l_s b_s",
    "symbol": "contract_symbol option_symbol occ_symbol local_symbol",
    "ticker": "underlying_symbol root secid underlying symbol underlying_ticker root_symbol "
    "stock_symbol act_symbol",
}
"""For each field, the other names that any file may give it, in order of preference."""


class Vendor(NamedTuple):
    name: str
    marks: str = ""
    """A header that has all these names is this vendor's."""
    title: Mapping[str, str] = {}
    """For a field, a pattern that finds it above the header. A title with the spot is this vendor's."""
    names: Mapping[str, str] = {}
    """Further names of fields. They are tried in any file, after the usual ones."""
    unread: str = ""
    """Names that mean something else in this vendor's files."""
    strike_unit: float = 1.0
    day_first: bool | None = None


VENDORS = (
    Vendor(
        "Cboe",
        title={"spot": r"\bLast: *(\d(?:[\d.,]*\d)?)", "date": r'\bDate: *(.+?)(?:["\t;\r]|, *Bid:|,*$)'},
    ),
    Vendor(
        "Cboe, until 2020",
        marks="calls puts last_sale",
        title={
            "spot": r'^"?[\^\w.]+ \(.*\)"?[,;\t] *(\d+(?:\.\d+)?)[,;\t] *(?:[-+]|\d|pc)',
            "date": r"\b([A-Z][a-z]{2} \d\d?,? \d{4} @ \d\d?:\d\d(?: [A-Z]+)?)",
        },
        unread="vol",
    ),
    Vendor(
        "thinkorswim",
        title={
            "spot": r'^LAST[,;\t].*\n"?((?<=")[\d,.]+|[\d.]+)',
            "date": r"option quote for \S+ on ([\d/]+(?: [\d:]+(?: [AP]M)?)?)",
            "ticker": r"option quote for (\S+) on",
        },
        day_first=False,
    ),
    Vendor(
        "OptionMetrics",
        marks="cp_flag strike_price exdate",
        names={"settlement": "am_set_flag"},
        strike_unit=1000.0,
    ),
    Vendor("Deribit", names={"price": "mark_price", "bid": "best_bid_price", "ask": "best_ask_price"}),
    Vendor(
        "IVolatility",
        names={"spot": "unadjusted unadjusted_close stock_price_close", "expiry": "option_expiration"},
    ),
    Vendor("Barchart", names={"last": "latest"}),
    Vendor(
        "NSE",
        names={
            "spot": "underlying_value undrlyg_pric",
            "last": "ltp cls_pric",
            "kind": "option_typ optn_tp",
            "strike": "strike_pr strk_pric",
            "expiry": "expiry_dt xpry_dt",
            "date": "trad_dt",
        },
    ),
    Vendor(
        "ORATS",
        names={"spot": "stk_px", "expiry": "expir_date", "maturity": "yte", "bid": "bid_px", "ask": "ask_px"},
    ),
)

STOCKS = "stock stk share shares equity underlying etf"
"""As a position's kind: a holding of the underlying itself."""
ROOT_NAMES = "root root_symbol option_root trading_class"
"""Of a column with each contract's own root, where the underlying's name may stand for several."""
BLOCK_SETTLEMENTS = {"am": r"\bAM\b", "pm": r"\bPM\b|\((?:Weekly|Quarterly)s\)"}
"""In the title of a block that gives its expiry."""
SNAPSHOT = r"(?i)[_ ](\d{4}|eod)$"
"""Ends the names of quotes that were taken at one time of day, as Cboe DataShop's bid_1545 and bid_eod."""
TIMES_MULTIPLIER = "premium"
"""Names of a price that is often the price times the multiplier."""
PRICE_MARKS = "sSaAbBcC*"
"""What may follow a price, to say that it is a settlement, an ask, a bid or a close."""


class SymbolForm(NamedTuple):
    pattern: str
    """It has the groups root, y, m, d and strike; and kind, unless m is one of `MONTH_CODES`."""
    strike_unit: float = 1.0
    expires_at: str = ""
    exercise: str | None = None
    multiplier: float = 100.0


_ROOT_TO_KIND = r"(?P<root>[A-Z0-9.^/]*?){}(?P<y>\d\d)(?P<m>\d\d)(?P<d>\d\d)(?P<kind>[CP])"
SYMBOLS = {
    "OCC": SymbolForm(rf"^(?:O:|\.)?{_ROOT_TO_KIND.format(' *')}(?P<strike>\d{{8}})$", 1000.0),
    "OptionMetrics": SymbolForm(rf"^{_ROOT_TO_KIND.format(' ')}(?P<strike>\d{{1,5}}[05]00)$", 1000.0),
    "thinkorswim": SymbolForm(rf"^\.{_ROOT_TO_KIND.format('')}(?P<strike>\d{{1,5}}(?:\.\d+)?)$"),
    "Cboe, until 2018": SymbolForm(
        r"\((?P<root>[A-Z]+\d?)(?P<y>\d\d)(?P<d>\d\d)(?P<m>[A-X])(?P<strike>\d+(?:\.\d+)?)(?:-\w)?\)$"
    ),
    "Deribit": SymbolForm(
        r"^(?P<root>[A-Z_]+)-(?P<d>\d\d?)(?P<m>[A-Z]{3})(?P<y>\d\d)-(?P<strike>\d+)-(?P<kind>[CP])$",
        expires_at=" 08:00 UTC",
        exercise="european",
        multiplier=1.0,
    ),
}
MONTH_CODES = {"call": "ABCDEFGHIJKL", "put": "MNOPQRSTUVWX"}

EUROPEAN_ROOTS = {
    "am": "SPX NDX RUT DJX MNX RUI RLG RLV SOX VIX VIXW",
    "pm": "SPXW SPXPM SPXQ XSP NANOS NDXP XND NQX RUTW RUTQ MRUT XEO MXEA MXEF",
}
"""Cash-settled index options, by whether they settle at the open or at the close. OEX is American."""
SEVERAL_ROOTS = "SPX NDX RUT VIX"
"""Indices whose other roots start with their names."""
MONTHLY_AT_THE_OPEN = "SPX NDX RUT"
"""As the name of an underlying, these also cover roots that settle at the close on other days."""
COINS = "BTC ETH"
"""European options on these are quoted in the coin, unless the quotes are too large for that."""
OPENING = 9.5 * 3600, "America/New_York"
ADJUSTED_ROOT = r"[A-Z]{1,5}[1-9]"
LAST_SATURDAY_EXPIRY = "2015-02-21"
"""Until then, US options expired on a Saturday."""
