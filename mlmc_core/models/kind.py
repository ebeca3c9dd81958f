"""The questions that every kind of model answers. The rest of the package asks no others."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

from .table import ScenarioTable


class Ready(NamedTuple):
    """A `Model` to sample, and how far its answer may be from that of the model it stands for."""

    model: Any
    bias: float = 0.0
    #: The error allowed, as estimated when the bias was chosen. The bias is at most half of it.
    tolerance: float = 1.0
    #: How the bias was kept small, as in "with 64 steps", for messages.
    how: str = ""


class Kind:
    """A kind of model. A new kind is a subclass, and needs no change elsewhere."""

    #: Does its randomness come from normals? Those can be steered, stratified and compiled.
    has_normals: ClassVar[bool] = True
    #: Are its scenarios a finite list of rows? Then these are the rows.
    table: ScenarioTable | None = None
    _params: Mapping[str, Any] = {}

    @property
    def params(self) -> Mapping[str, Any]:
        """The parameters, read-only: make a new model to change one."""
        return MappingProxyType(self._params)

    def made_ready(self, preparation: Any) -> Ready:
        """Say what to sample, and what bias that brings. See `estimators.door.Preparation`."""
        raise NotImplementedError
