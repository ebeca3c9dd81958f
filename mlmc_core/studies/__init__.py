"""What the notebooks of the paper's figures are built from.

A notebook opens a `Study`, makes its runs through it, and hands it a table and a picture. The
picture (`draw`) and the verdicts (`scorecard`) depend on the tables alone, so they can be redone
from the CSV files.
"""

from ..estimators.schemes import PAPER_SCHEMES as SCHEMES
from ._claims import scorecard
from ._figures import draw, read_data
from ._prediction import ideal_work, predicted_work, walk_work
from ._reference import Reference
from ._strata import near_threshold
from ._study import Study

__all__ = [
    "SCHEMES",
    "Reference",
    "Study",
    "draw",
    "ideal_work",
    "near_threshold",
    "predicted_work",
    "read_data",
    "scorecard",
    "walk_work",
]
