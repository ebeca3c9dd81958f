"""The exceptions and warnings that callers may want to catch."""

import inspect
import warnings


class ModelError(ValueError):
    """A model's function failed, or returned something that is not a finite number."""


class WorkLimitError(RuntimeError):
    """A job would draw more inner samples than ``max_work`` allows."""


class SlowModelWarning(UserWarning):
    """A model could not be compiled, and runs on the NumPy back end."""


class AccuracyWarning(UserWarning):
    """A result misses its tolerance, or there is a reason to doubt its error."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the user's code that led here."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
