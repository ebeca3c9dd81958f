"""Where to put the model problem's scenarios to see its deep levels."""

import math

import numpy as np
from scipy.special import ndtr

from ..estimators.strata import Strata
from ..models.problem import ModelProblem


def near_threshold(model: ModelProblem, threshold: float, inner_samples: int) -> Strata:
    """Return strata that favour the scenarios which `inner_samples` samples may misjudge."""
    edge = math.sqrt(max(1 + threshold / model.tau, 0.01))
    width = model.sigma(edge) / (2 * model.tau * edge * math.sqrt(inner_samples))
    offsets = width * np.array([0.5, 1, 1.5, 2, 3, *2.0 ** np.arange(2, 16)])
    half = np.unique(np.round([1, 2, 3, edge, *(edge - offsets), *(edge + offsets)], 9))
    half = half[(half > 0) & (half < 5)]
    edges = np.concatenate([-half[::-1], half])

    bounds = np.concatenate([[-6], edges, [6]])
    probability = np.diff(ndtr(bounds))
    score = model.delta((bounds[:-1] + bounds[1:]) / 2, threshold) * math.sqrt(inner_samples)
    # Neyman's rule, share = probability times deviation. The second term allows for adaptive
    # schemes, which now and then misjudge a scenario further out.
    neyman = probability * (np.sqrt(ndtr(-score)) + 0.2 / (1 + score))
    shares = 0.7 * neyman / neyman.sum() + 0.1 * probability + 0.2 / len(probability)
    return Strata(edges.tolist(), shares.tolist())
