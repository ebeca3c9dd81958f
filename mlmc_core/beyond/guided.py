"""The default scheme: `Sequential`, on scenarios that a pilot steers towards the large losses."""

from dataclasses import dataclass

from .sequential import Sequential


@dataclass(frozen=True)
class Guided(Sequential):
    """`Sequential` sampling that first learns where the loss is large, and samples mostly there.

    The scenarios are weighted, so a wrong guess costs time and adds no bias. Where guiding would
    not pay it is left out; a result's `guidance` says which. The parameters are `Sequential`'s,
    with a lower default `confidence`: nearly all of the work now goes into doubtful scenarios.
    """

    confidence: float = 2.0
