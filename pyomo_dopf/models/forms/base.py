"""What every form of the network offers to a user's script."""

from abc import ABC, abstractmethod
from typing import Any

from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.parts.variables import Periods


class Form(ABC):
    """A model of a network keeps its form as `model.form`.

    The methods take the model, since Pyomo moves a model's components when it joins another.
    Under MPI all processes call them together.

    Attributes:
        network: The case as it was given, with what is out of service too.
        built: The components that the builder declared, as against a user's own.
    """

    method: str
    """The method that solves its models."""

    def __init__(self, network: Network) -> None:
        self.network, self.periods = network, Periods.of(network)
        self.built: list[Any] = []

    def attach(self, model: Any) -> None:
        """Become the form of a model whose building is done."""
        self.built = list(model.component_objects(descend_into=True))
        model.form = self

    @abstractmethod
    def flow(self, model: Any, key: int, period: int) -> Any:
        """The real flow into the from end of a branch in service; minus an id is an interface."""

    @abstractmethod
    def inject(self, model: Any, bus: int, terms: dict[int, Any]) -> None:
        """Let real power enter the bus of this number: an expression for each of some periods."""
