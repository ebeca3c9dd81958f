"""Time VaR and CVaR at 1% for books of 100 and of 10,000 positions on 16 underlyings.

Also compare reading a file at the limit of rows with refusing one that has a row more.

Usage: python benchmarks/book.py   (on a quiet machine; exits with 1 if a bar is missed)
"""

import contextlib
import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import mlmc_core as mlmc
from mlmc_core.books.reading.sheets import MAX_ROWS

WORKERS, SEEDS = 2, range(3)
MARKET = {"horizon": 1 / 52, "rate": 0.03, "correlation": 0.3}
TYPES = ["stock", "call", "put", "asian call", "asian put", "barrier call", "barrier put"]


def random_book(size: int, seed: int = 0, short: float = 0.75) -> pd.DataFrame:
    """Return a dealer's book on 16 underlyings, with a share `short` of its positions sold."""
    random = np.random.default_rng(seed)
    spots, volatilities = random.uniform(20, 200, 16), random.uniform(0.15, 0.45, 16)
    underlying = random.permutation(size) % 16
    kind = np.array(TYPES)[random.permutation(size) % len(TYPES)]
    spot = spots[underlying]
    barrier = spot * np.exp(random.choice([-1, 1], size) * random.uniform(0.1, 0.4, size))
    sold = random.permutation(size) < short * size
    return pd.DataFrame(
        {
            "underlying": [f"U{i:02}" for i in underlying],
            "spot": spot,
            "volatility": volatilities[underlying],
            "drift": 0.06,
            "type": kind,
            "strike": spot * random.uniform(0.8, 1.2, size),
            "maturity": random.uniform(0.25, 2, size),
            "quantity": np.where(sold, -1, 1) * random.integers(10, 100, size),
            "barrier": np.where(np.char.startswith(kind, "barrier"), barrier, np.nan),
        }
    )


def measure(size: int, short: float = 0.75) -> float:
    """Print and return the mean time of `book_risk` over several books, once compiled."""
    runs = []
    for seed in SEEDS:
        positions = random_book(size, seed, short)
        options = {"eta": 0.025, "seed": seed, "workers": WORKERS, "progress": False, **MARKET}
        mlmc.book_risk(positions, rel_tol=0.5, **options)  # Compiles.
        wall, cpu = time.perf_counter(), time.process_time()
        risk = mlmc.book_risk(positions, **options)
        results = risk.value_at_risk, risk.expected_shortfall
        if not all(result.converged for result in results):
            sys.exit(f"The tolerance was not met:\n{risk}")
        work = sum(result.work for result in results)
        runs.append((time.perf_counter() - wall, time.process_time() - cpu, work))
    (seconds, cpu, work), slowest = np.mean(runs, axis=0), max(runs)[0]
    cells = f"{size:,} | {short:.0%} | {seconds:.1f} s | {slowest:.1f} s"
    print(f"| {cells} | {cpu:.1f} s | {work:.2g} |", flush=True)
    return float(seconds)


def read(path: Path) -> tuple[float, float]:
    """Return the seconds that it takes to read or refuse a book, and the process's peak in GB."""
    make, start = mlmc.OptionBook, time.perf_counter()
    with contextlib.suppress(ValueError):
        make(path, **MARKET)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.perf_counter() - start, peak / (1e9 if sys.platform == "darwin" else 1e6)


def measure_limit() -> float:
    """Print the cost of reading and of refusing, and return the ratio of their times."""
    header, _, body = random_book(MAX_ROWS // 10).to_csv(index=False).partition("\n")
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for verb, extra in (("Reading", ""), ("Refusing", body.partition("\n")[0])):
            with (path := Path(folder, "book.csv")).open("w") as file:
                file.writelines([header, "\n", *[body] * 10, extra])
            with multiprocessing.get_context("spawn").Pool(1) as fresh:
                taken, memory = fresh.apply(read, (path,))
            print(f"{verb} {MAX_ROWS + bool(extra):,} rows: {taken:.1f} s, {memory:.1f} GB")
            seconds.append(taken)
    return seconds[1] / seconds[0]


def main() -> int:
    share = measure_limit()  # First, as a new process starts from the peak memory of this one.
    print("| positions | sold | mean time | slowest | CPU time | inner samples |")
    print("| --- " * 6 + "|")
    small, large = measure(100), measure(10_000)
    measure(100, short=0.5), measure(10_000, short=0.5)
    print(f"10,000 positions take {large / small:.2f} times as long as 100 (bar: 2)")
    print(f"and {large:.1f} s (bar: 60 s).")
    print(f"Refusing takes {share:.2f} of the time of reading (bar: 0.1).")
    return int(large > 2 * small or large > 60 or share > 0.1)


if __name__ == "__main__":
    sys.exit(main())
