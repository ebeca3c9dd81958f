"""The option book as a model, against QuantLib, closed forms and plain simulation."""

import gzip
import pickle
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import mlmc_core as mlmc
from mlmc_core.books.pricing import lottery, market, normal

ql = pytest.importorskip("QuantLib")

RATE, DAY = 0.03, 1 / 360
WEEK = 7 * DAY
TODAY = ql.Date(4, 1, 2027)


def position(type, strike=None, days=180, quantity=1, barrier=None, **others):
    row = {"underlying": "A", "spot": 100, "volatility": 0.3, "drift": 0.08, "type": type}
    terms = {"strike": strike, "maturity": days * DAY, "quantity": quantity, "barrier": barrier}
    return row | terms | others


def book(*rows, horizon=WEEK, **options):
    return mlmc.OptionBook(pd.DataFrame(rows), horizon=horizon, rate=RATE, **options)


def quantlib_value(row, elapsed=0, spot=None, fixed=()):
    """Value a position `elapsed` days from now; `fixed` are an Asian option's past prices."""
    spot, dividends = spot or row["spot"], row.get("dividend_yield", 0.0)
    if row["type"] == "stock":
        return row["quantity"] * spot * np.exp(dividends * elapsed * DAY)
    now = ql.Settings.instance().evaluationDate = TODAY + elapsed
    count, days = ql.Actual360(), round(row["maturity"] / DAY)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(now, dividends, count)),
        ql.YieldTermStructureHandle(ql.FlatForward(now, RATE, count)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(now, ql.NullCalendar(), row["volatility"], count)
        ),
    )
    right = ql.Option.Call if "call" in row["type"] else ql.Option.Put
    terms = ql.PlainVanillaPayoff(right, row["strike"]), ql.EuropeanExercise(TODAY + days)
    if "asian" in row["type"]:
        dates = [TODAY + days * j // 12 for j in range(len(fixed) + 1, 13)]
        option = ql.DiscreteAveragingAsianOption(
            ql.Average.Arithmetic, float(sum(fixed)), len(fixed), dates, *terms
        )
        option.setPricingEngine(ql.ChoiAsianEngine(process, 10))
    elif row["barrier"]:
        side = ql.Barrier.UpOut if row["barrier"] > row["spot"] else ql.Barrier.DownOut
        option = ql.BarrierOption(side, row["barrier"], 0, *terms)
        option.setPricingEngine(ql.AnalyticBarrierEngine(process))
    else:
        option = ql.VanillaOption(*terms)
        option.setPricingEngine(ql.AnalyticEuropeanEngine(process))
    return row["quantity"] * option.NPV()


def scenarios(model, count, seed):
    u = np.random.default_rng(seed).standard_normal((model.outer_dim, count))
    return model.outer(u, SimpleNamespace(**model.params))


def blocks(model, y):
    """Return a scenario as [block, date, underlying, ...]."""
    return y[1:].reshape(-1, len(model.params["dates"]), len(model.underlyings), *y.shape[1:])


def assert_loss(model, y, expected, samples=100_000):
    z = np.random.default_rng(1).standard_normal((model.inner_dim, samples), np.float32)
    x = model.inner(y, z.astype(float), SimpleNamespace(**model.params))
    assert x.mean() == pytest.approx(expected, abs=4.5 * x.std() / samples**0.5 + 1e-6)


@pytest.mark.parametrize("right", ["call", "put"])
@pytest.mark.parametrize("barrier", [None, 60, 85, 99.5, 101, 115])
@pytest.mark.parametrize("dividends", [0, 0.06])
def test_closed_form_prices_match_quantlib(right, barrier, dividends):
    for strike, days, volatility in [(80, 90, 0.2), (100, 3, 0.5), (120, 1800, 0.8)]:
        name = f"barrier {right}" if barrier else right
        row = position(
            name, strike, days, -3, barrier, volatility=volatility, dividend_yield=dividends
        )
        model = book(row)
        assert model.value == pytest.approx(quantlib_value(row), abs=1e-6)
        assert model.value_rmse == 0


@pytest.mark.parametrize("right", ["call", "put"])
@pytest.mark.parametrize(("strike", "days"), [(85, 360), (100, 36), (110, 720)])
@pytest.mark.parametrize("dividends", [0, 0.06])
def test_asian_prices_match_quantlib(right, strike, days, dividends):
    row = position(f"asian {right}", strike, days, dividend_yield=dividends)
    model = book(row)
    assert 0 < model.value_rmse < 1e-3 * model.value
    assert model.value == pytest.approx(quantlib_value(row), abs=4.5 * model.value_rmse)


@pytest.mark.parametrize("kind", ["call", "put", "asian call", "asian put"])
def test_a_price_from_quantlib_gives_back_its_volatility(kind):
    for strike, days, volatility in [(85, 360, 0.15), (100, 12, 0.9), (125, 720, 0.4)]:
        row = position(kind, strike, days, volatility=volatility, dividend_yield=0.04)
        model = book(row | {"volatility": None, "price": quantlib_value(row)})
        # An Asian option's closed form leaves out a little of its value.
        close = 5e-3 if "asian" in kind else 1e-6
        assert model.params["volatility"] == pytest.approx([volatility], rel=close)


def test_a_barrier_price_survives_a_tiny_volatility():
    row = position("barrier call", 90, 360, barrier=110, volatility=0.001)
    assert book(row).value == pytest.approx(100 - 90 * np.exp(-RATE))


MIXED = [
    position("stock", quantity=-2),
    position("call", 105, 90, 3),
    position("put", 45, 360, -8, underlying="B", spot=50, volatility=0.2),
    position("barrier call", 95, 90, 4, barrier=118),
    position("barrier call", 100, 180, -2, barrier=97),
    position("barrier put", 52, 30, 6, barrier=51, underlying="B", spot=50, volatility=0.2),
    position("barrier put", 105, 60, 3, barrier=88),
    position("asian call", 100, 360, -3),
    position("asian put", 52, 120, 5, underlying="B", spot=50, volatility=0.2),
]


SMILE = [
    row | {"dividend_yield": 0.09 if row["underlying"] == "A" else 0, "volatility": 0.3 + i / 40}
    for i, row in enumerate(MIXED)
]


@pytest.mark.parametrize(
    "rows", [MIXED, SMILE, SMILE[:1], [SMILE[0], SMILE[7]], *([row] for row in MIXED[1:])]
)
def test_inner_mean_is_the_loss_by_revaluation(rows):
    model = book(*rows, correlation=0.4)
    many = scenarios(model, 40, seed=2)
    for y in many.T[np.argsort(many[0])[[0, 20, -1]]]:
        later = 0
        for row in rows:
            state = blocks(model, y)[:, -1, model.underlyings.index(row["underlying"])]
            if row["barrier"]:
                gap = np.log(row["barrier"] / row["spot"])
                if not -state[market.Block.FALL] < gap < state[market.Block.RISE]:
                    later += quantlib_value(row, 7, row["spot"] * state[0])
            else:
                later += quantlib_value(row, 7, row["spot"] * state[0])
        assert_loss(model, y, sum(map(quantlib_value, rows)) - later)


def test_dates_before_the_horizon_use_the_path():
    running, long = position("asian call", 99, 36, 2), position("asian put", 100, 360)
    ended, expired = position("asian put", 103, 6, 3), position("call", 98, 5, -2)
    model = book(running, long, ended, expired)
    dates = np.round(model.params["dates"] / DAY, 6).tolist()
    assert dates == [*(j / 2 for j in range(1, 13)), 7]
    for y in scenarios(model, 3, seed=3).T:
        price = dict(zip(dates, 100 * blocks(model, y)[0, :, 0], strict=True))
        mean = np.mean([price[j / 2] for j in range(1, 13)])
        later = (
            quantlib_value(running, 7, price[7], fixed=[price[3], price[6]])
            + quantlib_value(long, 7, price[7])
            + 3 * max(103 - mean, 0) * np.exp(RATE * DAY)
            - 2 * max(price[5] - 98, 0) * np.exp(RATE * 2 * DAY)
        )
        assert_loss(model, y, model.value - later)


def test_too_many_early_dates_move_to_equal_steps():
    rows = [position("call", 100, days) for days in np.linspace(0.5, 6.9, 30)]
    model = book(*rows)
    dates = model.params["dates"]
    assert dates == pytest.approx(WEEK * np.arange(1, 17) / 16)
    y, maturity = scenarios(model, 1, seed=4)[:, 0], pd.DataFrame(rows).maturity.to_numpy()
    prices = 100 * blocks(model, y)[0, np.abs(maturity[:, None] - dates).argmin(axis=1), 0]
    later = np.maximum(prices - 100, 0) @ np.exp(RATE * (WEEK - maturity))
    assert_loss(model, y, model.value - later)


def test_scenarios_have_the_stated_law():
    matrix = np.array([[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]])
    volatility, drift, count = np.array([0.2, 0.3, 0.5]), np.array([0.3, -0.2, 0]), 100_000
    rows = [
        position("put", 100, 90, underlying=name, volatility=v, drift=d)
        for name, v, d in zip("ABC", volatility, drift, strict=True)
    ]
    model = book(*rows, horizon="1y", correlation=matrix)
    dates = np.array([[0.25], [1]])
    logs = np.log(blocks(model, scenarios(model, count, seed=5))[0])
    motion = (logs - ((drift - volatility**2 / 2) * dates)[..., None]) / volatility[:, None]
    motion = motion.reshape(6, count)
    assert np.abs(motion.mean(axis=1)).max() < 4.5 / count**0.5
    expected = np.kron(np.minimum(dates, dates.T), matrix)
    assert np.abs(np.cov(motion) - expected).max() < 4.5 * (2 / count) ** 0.5


@pytest.mark.parametrize("barrier", [96, 105])
def test_barriers_are_hit_as_often_as_the_reflection_principle_says(barrier):
    model = book(position("barrier call", 90, barrier=barrier), position("put", 100, 2))
    side, count = np.sign(barrier - 100), 200_000
    peak = blocks(model, scenarios(model, count, seed=6))[1 if side > 0 else 2, -1, 0]
    gap, trend, spread = abs(np.log(barrier / 100)), side * 0.035 * WEEK, 0.3 * WEEK**0.5
    mirror = np.exp(2 * trend * gap / spread**2) * ndtr((-gap - trend) / spread)
    chance = ndtr((trend - gap) / spread) + mirror
    assert (peak >= gap).mean() == pytest.approx(chance, abs=4.5 * 0.5 / count**0.5)


def test_a_barrier_option_that_matures_early_ignores_later_hits():
    row = position("barrier call", 95, 2, barrier=104)
    model = book(row)
    many = scenarios(model, 2000, seed=7)
    rise = blocks(model, many)[market.Block.RISE, :, 0] > np.log(1.04)
    late, early = many.T[rise[1] & ~rise[0]][0], many.T[rise[0]][0]
    paid = (100 * blocks(model, late)[0, 0, 0] - 95) * np.exp(RATE * 5 * DAY)
    assert_loss(model, late, quantlib_value(row) - paid)
    assert_loss(model, early, quantlib_value(row))


def test_the_normal_distribution_function():
    z = np.linspace(-9, 9, 20001)
    assert np.abs(normal.normal_cdf(z) - ndtr(z)).max() < 1e-10


def test_tickets_follow_importance_and_leave_nobody_out():
    importance = np.random.default_rng(8).lognormal(0, 4, 50_000)
    tickets, chance = lottery.issue_tickets(importance)
    assert len(tickets) <= 3 * len(importance)
    assert np.array_equal(np.bincount(tickets) / len(tickets), chance)
    assert (chance >= 2 / 3 * importance / importance.sum()).all()


def test_float32_normals_are_fair_to_three_million_tickets():
    # Every float32 in a range, with its probability, stands in for sampling the first normal.
    z = np.arange(*np.float32([1, 1.02]).view(np.int32), dtype=np.int32).view(np.float32)
    z, random = z.astype(float), np.random.default_rng(9)
    mass, tickets, rounds = ndtr(z + 2.0**-24) - ndtr(z - 2.0**-24), 3_000_000, 100
    inside = slice(int(tickets * (ndtr(1) + 1e-3)), int(tickets * ndtr(1.02)) - 1)

    def unfairness(draws):
        won = sum(np.bincount((u * tickets).astype(int), mass, tickets)[inside] for u in draws)
        return won.std() / won.mean()

    finer = (lottery.spin(z, random.standard_normal(len(z))) for _ in range(rounds))
    counting_noise = (rounds / tickets / mass.mean()) ** -0.5
    assert unfairness(finer) < 1.05 * counting_noise
    assert unfairness([lottery.spin(z)]) > 1.2 * counting_noise


def black_scholes(sign, spot, strike, volatility, time):
    spread = volatility * np.sqrt(time)
    d = (np.log(spot / strike) + RATE * time) / spread + spread / 2
    return sign * (
        spot * ndtr(sign * d) - strike * np.exp(-RATE * time) * ndtr(sign * (d - spread))
    )


def test_a_large_book_is_sampled_without_bias():
    random, size = np.random.default_rng(10), 20_000
    sign, strike = random.choice([-1, 1], size), random.uniform(80, 120, size)
    days, quantity = random.uniform(10, 700, size), random.lognormal(0, 2, size)
    rows = map(position, np.where(sign > 0, "call", "put"), strike, days, quantity)
    model = book(*rows)
    assert model.inner_dim == 2
    y = model.outer(np.array([2.5]), SimpleNamespace(**model.params))
    today = black_scholes(sign, 100, strike, 0.3, days * DAY)
    later = black_scholes(sign, 100 * y[1], strike, 0.3, days * DAY - WEEK)
    assert_loss(model, y, quantity @ (today - later), samples=1_000_000)


@pytest.mark.parametrize(
    ("eta", "var", "cvar"),
    [
        (0.1, 0.85938722, 1.03164370),
        (0.025, 1.11306076, 1.21637411),
        (0.01, 1.22053405, 1.29879126),
        (0.001, 1.39018060, 1.43368625),
    ],
)
def test_one_put_has_its_closed_form_risk(eta, var, cvar):
    # The references are Black-Scholes values at quantiles of the price, and their tail means.
    put = pd.DataFrame([position("put", 95, 90, volatility=0.2)])
    risk = mlmc.book_risk(put, eta=eta, horizon=1 / 52, rate=RATE, tol=0.005, seed=11)
    assert risk.book.value == pytest.approx(1.6691197, abs=1e-7)
    for result, exact in ((risk.value_at_risk, var), (risk.expected_shortfall, cvar)):
        assert result.converged
        assert result.value == pytest.approx(exact, abs=4 * 0.005)


def test_risk_of_a_correlated_book_matches_full_revaluation():
    rows = [position("call", 105, 90, -3), position("put", 100, 180, 2, underlying="B")]
    normals = np.random.default_rng(12).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 10**6)
    a, b = 100 * np.exp(0.035 * WEEK + 0.3 * WEEK**0.5 * normals.T)
    later = 2 * black_scholes(-1, b, 100, 0.3, 0.5 - WEEK)
    later -= 3 * black_scholes(1, a, 105, 0.3, 0.25 - WEEK)
    tail = np.sort(sum(map(quantlib_value, rows)) - later)[-50_000:]
    risk = mlmc.book_risk(
        pd.DataFrame(rows), eta=0.05, horizon=WEEK, rate=RATE, correlation=0.7, tol=0.3, seed=13
    )
    assert risk.value_at_risk.value == pytest.approx(tail[0], abs=4 * 0.3)
    assert risk.expected_shortfall.value == pytest.approx(tail.mean(), abs=4 * 0.3)


def test_back_ends_agree_on_a_book_that_has_been_pickled():
    model = pickle.loads(pickle.dumps(book(*SMILE, position("asian call", 99, 36))))
    options = {"sampling": mlmc.Fixed(), "levels": [0], "samples": 500, "payoff": "max", "seed": 14}
    numpy, numba = (
        mlmc.level_statistics(model, threshold=0, backend=name, **options).mean_fine.iloc[0]
        for name in ("numpy", "numba")
    )
    assert numpy > 0
    assert numba == pytest.approx(numpy, rel=1e-3)


@pytest.mark.parametrize("release", ["0.1.0", "4c71bc6"])
def test_a_book_pickled_by_a_release_is_the_same_model(release):
    stored = Path(__file__).with_name(f"book_{release}.pickle.gz").read_bytes()
    old = pickle.loads(gzip.decompress(stored))
    new = book(position("barrier put", 100, 180, -3, 80), position("asian call", 100, 180, 2))
    assert old.params.keys() == new.params.keys()
    for name, value in new.params.items():
        assert np.allclose(old.params[name], value, rtol=1e-9), name
    assert repr(old) == repr(new).splitlines()[0]
    assert (old.warnings, old.skipped_rows, old.today) == ((), (), None)
    assert old.value == pytest.approx(new.value)
    options = {"tol": 0.02, "threshold": 0, "seed": 16, "backend": "numpy"}
    first, second = (mlmc.loss_probability(model, **options).value for model in (old, new))
    assert first == pytest.approx(second)


def test_positions_that_cancel_leave_no_risk():
    rows = pd.DataFrame([position("asian call", 100), position("asian call", 100, quantity=-1)])
    risk = mlmc.book_risk(rows, eta=0.025, horizon=WEEK, rate=RATE, seed=15)
    assert (risk.book.size, risk.book.value) == (2, 0)
    assert risk.value_at_risk.value == pytest.approx(0, abs=1e-12)
    assert risk.expected_shortfall.value == pytest.approx(0, abs=1e-12)
