"""The paper, in its own order and in plain NumPy. This is the code that the estimators run.

The paper is M. B. Giles and A.-L. Haji-Ali, "Multilevel nested simulation for efficient risk
estimation", SIAM/ASA J. Uncertainty Quantification 7(2), 497-525, 2019. It estimates
E[payoff(L - threshold)], where the loss L = E[X | Y] of a scenario Y is itself a mean.

- `payoffs` (sections 1 and 4): the step, for a probability, and the max, for an excess.
- `scheme` (section 2): the `Sampler` that all of this is handed, and a rule for N_l.
- `single_level` (section 2.1): the two methods that the paper improves on.
- `multilevel` (section 2.2): the telescoping sum, and how many scenarios each term gets.
- `fixed` (section 2.2): the same N_l in every scenario.
- `adaptive` (section 2.3): Algorithm 1, which chooses N_l for each scenario.
- `antithetic` (section 3): one term of the sum, G_l.
- `root_finding` (section 4): Algorithm 2, for the VaR.
- `shortfall` (section 4): CVaR from a rough VaR and an excess.
"""

from .adaptive import Adaptive
from .antithetic import Samples, sample_level
from .fixed import Fixed
from .multilevel import Multilevel, Term, optimal_samples, remaining_bias, start_ratio
from .payoffs import heaviside, positive_part
from .root_finding import algorithm_2
from .scheme import Sampler, Scheme

__all__ = [
    "Adaptive",
    "Fixed",
    "Multilevel",
    "Sampler",
    "Samples",
    "Scheme",
    "Term",
    "algorithm_2",
    "heaviside",
    "optimal_samples",
    "positive_part",
    "remaining_bias",
    "sample_level",
    "start_ratio",
]
