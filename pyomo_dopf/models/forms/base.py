"""What every form of the network offers to a user's script."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from pyomo.core import Constraint, Expression, Objective
from pyomo.core.expr.numeric_expr import NumericExpression

from pyomo_dopf.algorithms.problem.lazy_rows import LazyConstraint, stated_rows
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.built import edited_rows, mark_built
from pyomo_dopf.models.parts.variables import Periods
from pyomo_dopf.models.restated import RESTATABLE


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
    problem = ""
    """The problem that it states, if that is not an OPF."""
    comm: Communicator = SERIAL

    def __init__(self, network: Network) -> None:
        self.network, self.periods = network, Periods.of(network)
        self.built: list[Any] = []
        self._notes = network.notes
        self._named_costs: list[tuple[Any, Any]] = []
        self._limits: list[tuple[Any, Any]] = []

    def attach(self, model: Any) -> None:
        """Become the form of a model whose building is done."""
        self.built = list(model.component_objects(descend_into=True))
        for component in self.built:
            mark_built(component)
        named = model.component_data_objects((Objective, Expression))
        self._named_costs = [(each, each.expr) for each in named]
        model.form = self

    def watch(self, limits: Any) -> None:
        """Remember a stated constraint's rows, to tell later which of them a user has lifted."""
        self._limits += [(row, row.expr) for row in limits.values()]

    def lifted_rows(self) -> list[Any]:
        """The watched rows that a user has deactivated or edited."""
        return [row for row, expr in self._limits if not row.active or row.expr is not expr]

    def added(self, model: Any, kind: Any) -> list[Any]:
        """A user's active components of one kind, anywhere in the whole model."""
        own = set(map(id, self.built))
        return [c for c in model.model().component_objects(kind, active=True) if id(c) not in own]

    def added_rows(self, model: Any) -> Iterator[Any]:
        """The rows of a user's constraints, and the limits that the user has edited."""
        lazy = [each for each in self.built if isinstance(each, LazyConstraint) and each.active]
        for constraint in (*self.added(model, Constraint), *lazy):
            yield from stated_rows(constraint)
        edited = self.lifted_rows()
        for each in self.built:
            if each.local_name in RESTATABLE and (block := each.parent_block()) is not None:
                edited += edited_rows(block, each.local_name)
        yield from (row for row in edited if row.active)

    def has_other_costs(self, model: Any) -> bool:
        """Whether the objectives may add up to something else than `own_cost`."""
        return bool(self.added(model, Objective)) or any(
            each.expr is not expr
            or each.parent_block() is None
            or (each.ctype is Objective and not (each.active and each.is_minimizing()))
            for each, expr in self._named_costs
        )

    def take_notes(self) -> tuple[str, ...]:
        """The reader's notes, once and on one process. Another problem's builder gives its own."""
        notes, self._notes = self._notes, ()
        return () if self.problem or self.comm.rank else notes

    def require_no_circle(self) -> None:
        """Refuse a cost that a user has defined by itself, which Pyomo lets pass."""
        for each, built in self._named_costs:
            terms = [each.expr]
            while terms and each.expr is not built:
                if (term := terms.pop()) is each:
                    raise InputError(f"{each.name} contains itself; add to it with `.expr += ...`")
                if isinstance(term, NumericExpression) and term is not built:
                    terms += term.args

    def follow_demand(self, model: Any) -> None:  # noqa: B027
        """Before a solve, declare what a changed demand calls for."""

    def own_cost(self) -> Any:
        """This process's part of the cost that a verifier recomputes: each `cost`, as built."""
        named = ((each.parent_component(), expr) for each, expr in self._named_costs)
        return sum(e for c, e in named if c.ctype is Expression and c.local_name == "cost")

    @abstractmethod
    def flow(self, model: Any, key: int, period: int) -> Any:
        """The real flow into the from end of a branch in service; minus an id is an interface."""

    @abstractmethod
    def inject(self, model: Any, bus: int, terms: dict[int, Any]) -> None:
        """Let real power enter the bus of this number: an expression for each of some periods."""
