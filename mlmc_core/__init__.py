"""Multilevel nested simulation for loss probabilities, VaR and CVaR.

A companion to M. B. Giles and A.-L. Haji-Ali, "Multilevel nested simulation for efficient risk
estimation", SIAM/ASA J. Uncertainty Quantification 7(2), 497-525, 2019. To read the paper as code,
start at `mlmc_core.method`.

The public interface is what this package, `method`, `plots` and `studies` export. The names here
are listed in ``__init__.pyi`` and load on first use, so that the command starts at once.
"""

import lazy_loader

from . import _renamed  # noqa: F401

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
