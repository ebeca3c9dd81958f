"""The method without the engine: on a sampler and a multilevel loop in plain NumPy."""

import numpy as np
import pytest
from scipy import stats

from mlmc_core import method


class Gaussian:
    """X = Y + 3 Z, and a threshold of 1."""

    def __init__(self, scenarios, rng):
        self.y, self.rng = rng.standard_normal(scenarios), rng

    def __len__(self):
        return len(self.y)

    def means(self, which, size, blocks, coarse):
        noise = self.rng.standard_normal((len(which), blocks)) / np.sqrt(size)
        return self.y[which, None] + 3 * noise - 1

    def pilot(self, which, n, coarse):
        return self.means(which, n, 1, coarse)[:, 0], 9 * self.rng.chisquare(n - 1, len(which)) / n


class Plain(method.Multilevel):
    def __init__(self, scheme):
        self.scheme, self.rng, self.samples = scheme, np.random.default_rng(1), []
        for _ in range(3):
            self.add_level()

    def sample(self, level, n):
        return method.sample_level(Gaussian(n, self.rng), self.scheme, level, method.heaviside).diff

    def tolerance(self):
        return 0.001

    def terms(self):
        return [method.Term(len(x), x.mean(), x.var(), 2**i) for i, x in enumerate(self.samples)]

    def draw(self, wanted):
        for level, (x, n) in enumerate(zip(self.samples, wanted, strict=True)):
            if n > len(x):
                self.samples[level] = np.r_[x, self.sample(level, int(n) + 1 - len(x))]

    def add_level(self):
        self.samples.append(self.sample(len(self.samples), 5000))
        return True


@pytest.mark.parametrize("scheme", [method.Fixed(4, 4), method.Adaptive(4)])
def test_the_textbook_loop_meets_its_tolerance(scheme):
    run = Plain(scheme)
    run.run()
    assert len(run.samples) > 3 and run.rmse() <= 0.001
    assert run.value() == pytest.approx(stats.norm.sf(1), abs=0.0045)


def test_the_allocation_is_the_cheapest():
    terms = [method.Term(1, 0, 4.0, 1.0), method.Term(1, 0, 1.0, 4.0)]
    assert method.optimal_samples(terms, 0.01) == pytest.approx([800, 200])
