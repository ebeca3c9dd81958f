"""What people call the columns of a book, and the words in them. To accept another, add it here."""

import re
import unicodedata
from typing import Any

import numpy as np

from .sheets import text


def name_key(cell: Any) -> str:
    """Return what two spellings of one underlying have in common."""
    return unicodedata.normalize("NFKC", text(cell)).casefold()


def is_nameless(cell: Any) -> bool:
    """Tell whether a cell names no underlying. NA and NULL are tickers."""
    return name_key(cell).strip("-\N{EN DASH}\N{EM DASH}#") in ("", "n/a")


def letters(cell: Any) -> str:
    """Return a word without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name_key(cell))


def heading(cell: Any) -> str:
    """Return the `letters` of a column's name."""
    return letters(re.sub(r"[(\[]years?[)\]]", "", text(cell).casefold()))


def _words(listed: str) -> list[str]:
    return [letters(word) for word in listed.split(",")]


def _columns(**aliases: str) -> dict[str, list[str]]:
    """List each column's names, best first. Its own is the best."""
    return {name: _words(f"{name}, {others}") for name, others in aliases.items()}


_UNDERLYING = "underlying symbol, underlying ticker, underlier, root, symbol, ticker, asset, stock"
_SPOT = "spot price, underlying price, underlying last, stock price, S0"
_PRICE = "mid, mid price, mark, mark price, market price, current price, last, last price, close"
_IMPLIED = "implied volatility, implied vol, impl vol, ivol"
_CURRENCY = "USD EUR GBP CHF JPY CAD AUD NZD HKD SGD SEK NOK DKK CNY INR".split()
_VALUES = "market value, mkt value, mkt val, current value, position value, value"
_SHARED = {
    "drift": "mu, growth rate",
    "dividend_yield": "div yield, div yld, dividend yld, dividend, dividends, div",
}
MARKET = _columns(
    underlying=f"{_UNDERLYING}, name",
    **_SHARED,
    spot=f"{_SPOT}, price, {_PRICE}",
    volatility=f"underlying volatility, vol, sigma, historical volatility, iv, {_IMPLIED}",
)
BOOK = _columns(
    underlying=_UNDERLYING,
    **_SHARED,
    spot=_SPOT,
    volatility="vol, sigma",
    underlying_volatility="underlying vol",
    iv=f"{_IMPLIED}, option volatility, option vol",
    price=f"option price, {_PRICE}, premium",
    type="instrument type, security type, sec type, asset type, asset class, product, instrument",
    right="option type, opt type, call/put, put/call, C/P, P/C, CP flag, call or put, side",
    strike="strike price, exercise price, K",
    maturity="expiry, expiry date, expiration, expiration date, maturity date, exp date, exp, "
    "expires, tenor, time to maturity, time to expiry, years to expiry, TTM, T",
    days="DTE, days to expiry, days to expiration, days to maturity, maturity days, expiry days",
    quantity="qty, holding, holdings, net quantity, units, shares, contracts, lots, position, "
    "size, qty (quantity)",
    side="buy/sell, B/S, long/short, L/S, bought/sold, trade side, direction, action, position",
    multiplier="contract multiplier, mult, contract size, lot size, shares per contract",
    barrier="barrier level, barrier price, knock-out level",
    market_value=f"{_VALUES}, mkt val (market value), net liq, "
    + ", ".join(f"{name} {code}" for name in _VALUES.split(",") for code in _CURRENCY),
)
#: Columns that may hold an option's symbol, beside that of the underlying.
CODES = _words("symbol, ticker, option symbol, contract symbol, OCC symbol, local symbol")
DESCRIPTIONS = _words(
    "contract, instrument, financial instrument, security, product, description, "
    "security description, name, security name, investment name"
)
LABELS = CODES + DESCRIPTIONS
#: A book with all of these means what it did in version 1 of the format.
VERSION_1 = {"underlying", "spot", "volatility", "drift", "type", "quantity"}

#: Columns that may change a value but cannot be honoured: a pattern for their `heading`, the
#: cells that do no harm, and what is assumed instead. None stands for any one value throughout.
UNHONOURED: list[tuple[str, str | None, str]] = [
    (
        "exercise(?!price|date)|style|american",
        "e|eu|euro|european|no|false",
        "exercise is European",
    ),
    ("currenc|ccy|^curr?$", None, "all prices are in one currency"),
    ("^fx|exchangerate", "1", "all prices are in one currency"),
    ("^(barrier(type|kind|style)|knock)", ".*out|[du]o", "barriers knock out"),
    ("rebate", "0+", "barriers pay no rebate"),
    ("^(averag(e|ing)(type|start|sofar)?$|.*fixing)", "12|arithmetic", "12 fixings are to come"),
    ("^div(?!is|er)|dividend|^q$|^yield$", "0+|no", "dividends are only those of 'dividend_yield'"),
    ("^(r|rate|interestrate|riskfree.*)$", "", "the rate that you gave holds for every position"),
    ("multipl|lotsize|contractsize|pointvalue", "1", "quantities are not multiplied by it"),
    ("^(side|(is)?short|sold)$|buysell|longshort", "", "it does not say what is sold"),
]
#: Words that give such a column away under any heading.
TELLING = {
    "american|bermudan": "exercise is European",
    "(knock|(up|down)(and)?)in": "barriers knock out",
}

RIGHTS = dict.fromkeys(_words("call, calls, C, CE"), 1.0)
RIGHTS |= dict.fromkeys(_words("put, puts, P, PE"), -1.0)
SIDES = dict.fromkeys(_words("buy, B, bought, BOT, long, L, buy to open, BTO, 1"), 1.0)
SIDES |= dict.fromkeys(_words("sell, S, sold, SLD, short, sell to open, STO"), -1.0)
SIDES |= dict.fromkeys([*_words("sell short, short sell, write, written"), "-1"], -1.0)

#: These are stocks, unless another column says call or put.
CLASSES = _words("equity, equities, ETF, ETFs, index")
#: By the words beside "call" or "put": the family, and where the barrier lies (0 for either side).
_STYLES = {
    ", european, vanilla, equity, stock, index": ("european", np.nan),
    "american": ("american", np.nan),
    "asian, arithmetic asian": ("asian", np.nan),
    "barrier, knock-out, knock-out barrier": ("european", 0),
    "up-and-out, up-out": ("european", 1),
    "down-and-out, down-out": ("european", -1),
}
#: The same, and then the sign: 1 for a call, -1 for a put, and NaN if another column must say.
TYPES = {
    name + noun: (*style, sign)
    for listed, style in _STYLES.items()
    for words in _words(listed)
    for right, sign in (RIGHTS | {"": np.nan}).items()
    for name in (words + right, right + words)
    for noun in ("", "option", "options", "opt")
    if name + noun
} | dict.fromkeys(
    _words("stock, stocks, STK, share, shares, common stock, ADR, ETFs & closed end funds")
    + CLASSES,
    ("stock", np.nan, 0.0),
)
#: What else a column of types may hold: the kind of account, which says nothing of the contract.
ACCOUNTS = _words("cash, margin, short, cash account, margin account")


def _pattern(written: str) -> re.Pattern[str]:
    return re.compile(written, re.IGNORECASE)


#: What looks like an option's symbol, even in a form that cannot be read.
SYMBOLIC = _pattern(r"\d{6}[CP]\d|\d ([CP]|call|put)\b|[a-z]{3}\d{3,}[CP]E?$")
#: Words that keep a row without a type from being taken for a stock, unless it is a `FUND`.
NO_STOCK = _pattern(
    r"\b(bonds?|notes?|bills?|treasury|gilts?|debentures?|fixed income|CDs?|futures?|fut|fop"
    r"|forwards?|swaps?|warrants?|wts?|CFDs?|forex|options?|opt|calls?|puts?)\b"
    f"|{SYMBOLIC.pattern}"
)
#: Headings whose buy and sell, or long and short, need not be sides, as with a put's delta.
OPINIONS = (
    "rating|analyst|recommend|consensus|signal|outlook|view|bias|delta|exposure|term$|period|tax"
    "|duration|horizon|bucket"
)
#: Headings of figures that could pass for multipliers, values, prices or volatilities.
MEASURES = (
    "delta|gamma|theta|vega|rho$|beta|notional|exposure|margin|volume|openint|^oi$|rank|change|chg"
    "|gain|pnl|^pl|return|weight|days|acc(oun)?t|(?<!b)id$|number$|^(contracts|lots)$"
)
#: Headings of prices, which say nothing of a multiplier.
QUOTES = "bid|ask|mid|mark$|last|close|price|px|quote|theo"
#: Headings of what a position cost when it was opened.
COSTS = "cost|paid|proceeds|basis|(trade|open|entry|purchase|avg|average|fill)price"
#: Headings of columns that name positions or sort them into groups, and not into sides.
GROUPS = (
    "acc(oun)?t|portfolio|book|desk|strateg|note|comment|tag|group|sector|industry|exchange|broker"
    "|trader|owner|curr|ccy|style|exercise|settle|class|money|itm|descr|name|symbol|ticker|rating"
    "|^side$"
)
#: A short cell that speaks of a sale, and one that could do so in a word that is not known.
SELLING = _pattern(
    r"(\w+ )?(sell|sold|sale|short(?!.term)|writ(e|er|ten))([ _-]\w+){,2}|ss?|sld|st[oc]"
)
WORD = _pattern(r"\D{,20}|[012]|-1")
FUND = _pattern(r"\b(ETFs?|ETN|funds?)\b")
TICKER = _pattern(r"[$^.]?[a-z]{1,6}([-./ ][a-z]{1,3})?")

_OF = "account|portfolio|net|market|value|equit(y|ies)|(option|stock|position|asset|holding)s?|cash"
TOTAL = _pattern(rf"(.* )?(sub-? ?)?totals?( (for|of) .*|( ({_OF}|securities))*):?")
PENDING = _pattern(r"(pending|unsettled|accrued)( \w+)?:?")
CASH = _pattern(
    rf"((\w+ )?cash( \(?(balance|available|account|{'|'.join(_CURRENCY)})\)?)?"
    rf"|{'|'.join(_CURRENCY)}|US dollars?|margin (balance|loan)):?"
)
#: Cash under any name, even that of a fund.
MONEY = _pattern(r"money market|\bsweep\b|cash (and|&) (cash|equiv)|cash equivalent")
UNIT = _pattern(
    rf"[(\[]?(in )?([$€£¥#%]|{'|'.join(_CURRENCY)}|% ?p\.? ?a\.?|shares|units|contracts|lots|text"
    r"|date|[dmy]{2,4}([-/.][dmy]{2,4}){2}|days|weeks|months|years|per (share|unit))"
    r"( ?(/|per) ?(share|unit|year))?[)\]]?"
)
#: What marks a remark that is too short to pass for a sentence.
NOTICE = _pattern(
    r"^((date|data|report|prices) )?(as of|downloaded|generated|exported|printed|created)\b"
    r"|^(disclaimer|disclosure|source:|copyright|©|end of|page \d)"
    r"|\b(is|are|not|delayed|please|subject to|may be) \w"
)
NESTED = "if positions are nested under group rows, which cannot be read, give each a whole row"
