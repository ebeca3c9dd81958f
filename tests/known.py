"""The paper's model problem, and its answers in closed form."""

from pathlib import Path

import numpy as np

import mlmc_core as mlmc

MODEL = mlmc.ModelProblem(tau=0.02)
ETA = 0.025
VAR = 0.08047772374629775
EXCESS = 0.000889185161423901
CVAR = 0.11604513020325379
REFERENCE = Path(__file__).parent / "reference"
ROOT = Path(__file__).parents[1]


def gaussian(noise=1.0, scale=1.0, shift=0.0):
    """L = shift + scale * Y, for a standard normal Y."""
    params = {"noise": noise, "scale": scale, "shift": shift}
    return mlmc.Model(lambda y, z, p: p.shift + p.scale * (y[0] + p.noise * z[0]), 1, params=params)


class Tripling(mlmc.Scheme):
    def most_samples(self, level):
        return 32 * 3**level

    def sizes(self, level, scenarios, pilot):
        return np.full(scenarios, self.most_samples(level))
