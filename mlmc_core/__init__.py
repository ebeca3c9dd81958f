"""Multilevel nested simulation for loss probabilities, VaR and CVaR.

A companion to M. B. Giles and A.-L. Haji-Ali, "Multilevel nested simulation for efficient risk
estimation", SIAM/ASA J. Uncertainty Quantification 7(2), 497-525, 2019.

The names below and those of `mlmc_core.studies` are the public interface. Anything under a
leading underscore may change.
"""

from ._errors import ModelError, SlowModelWarning, WorkLimitError
from .beyond.sequential import Sequential
from .books.book import OptionBook
from .books.risk import BookRisk, book_risk
from .estimators.diagnosis import Diagnosis, diagnose
from .estimators.expectations import expected_excess, loss_probability
from .estimators.result import Result
from .estimators.risk_measures import expected_shortfall, value_at_risk
from .estimators.single_level import adaptive_nested, uniform_nested
from .estimators.statistics import level_statistics
from .estimators.strata import Strata
from .method.scheme import Adaptive, Fixed
from .models.model import Model
from .models.problem import ModelProblem

__version__ = "0.1.0"

__all__ = [
    "Adaptive",
    "BookRisk",
    "Diagnosis",
    "Fixed",
    "Model",
    "ModelError",
    "ModelProblem",
    "OptionBook",
    "Result",
    "Sequential",
    "SlowModelWarning",
    "Strata",
    "WorkLimitError",
    "adaptive_nested",
    "book_risk",
    "diagnose",
    "expected_excess",
    "expected_shortfall",
    "level_statistics",
    "loss_probability",
    "uniform_nested",
    "value_at_risk",
]
