"""What the notebooks of the paper's figures are built from.

A notebook opens a `Study`, gets its numbers through it, and hands it a table. Everything after
that, the picture (`draw`) and the verdicts (`scorecard`), is a function of tables alone, so it
can be redone from the CSV files.
"""

from ..method.scheme import PAPER_SCHEMES as SCHEMES
from ._claims import scorecard
from ._figures import draw, read_data
from ._strata import near_threshold
from ._study import Study

__all__ = ["SCHEMES", "Study", "draw", "near_threshold", "read_data", "scorecard"]
