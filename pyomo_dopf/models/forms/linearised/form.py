"""The form of a linearised model: its options, its handles, and its answer read back."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core.expr.visitor import identify_variables
from scipy import sparse

from pyomo_dopf.algorithms.problem.components import cost_terms
from pyomo_dopf.algorithms.problem.lazy_rows import lazy_constraints
from pyomo_dopf.base.arrays import Bools, Floats
from pyomo_dopf.base.matrices import dense
from pyomo_dopf.grid.ac.linear_limits import quantity_weights
from pyomo_dopf.grid.ac.linearisation import Response
from pyomo_dopf.grid.ac.operating_point import OperatingPoint, Prices
from pyomo_dopf.grid.costs import evaluate
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.forms.linearised.limits import StateLimits
from pyomo_dopf.models.forms.linearised.state import State
from pyomo_dopf.models.forms.reactive import LIFTED, ReactiveForm, lift, widen, widen_reactive
from pyomo_dopf.models.parts.overloads import Overloads
from pyomo_dopf.models.parts.reactive import ReactiveSupply, read_point, read_real
from pyomo_dopf.models.parts.variables import values
from pyomo_dopf.models.restated import Changes
from pyomo_dopf.models.rows import duals


@dataclass(frozen=True, eq=False)
class Options:
    """How a linearised model is stated.

    Attributes:
        form: "s", "d", "c" or "p".
        paper: Keep only the paper's rows for the ratings, and start with its monitored sets.
        soft_limits: Price load shedding and overloads.
        all_rows: Start with every limit.
        truncation: In the limits, drop factors below this share of their row's largest.
        own_losses: In forms "c" and "p", which branches in service keep their own losses.
        coupled: Keep the slopes of real power in voltages and of reactive power in angles.
        move_price: $/h for a per-unit of any output away from the base point.
        keep_state: In forms "d" and "c", keep angles and voltages as variables, as "s" does. The
            optimum is the same.
    """

    form: str = "d"
    paper: bool = False
    soft_limits: bool = False
    all_rows: bool = False
    truncation: float = 0.0
    own_losses: Bools | None = None
    coupled: bool = False
    move_price: float = 0.0
    keep_state: bool = False

    @property
    def is_sparse(self) -> bool:
        """Whether angles and voltages are variables."""
        return self.form == "s" or (self.keep_state and self.form != "p")


class LinearisedForm(ReactiveForm):
    """Flows and voltages are a `response` to the `state`. Form "p" has no `reactive` supply."""

    def __init__(
        self,
        network: Network,
        options: Options,
        response: Response,
        state: State,
        reactive: ReactiveSupply | None,
        overloads: Overloads,
        move_cost: Any,
    ) -> None:
        super().__init__(network, options.soft_limits)
        self.method = f"{options.form}-lopf"
        self.options, self.response, self.state = options, response, state
        self.real, self.reactive, self.overloads = state.real, reactive, overloads
        self._move_cost = move_cost
        self._flows: dict[int, Any] = {}

    def dispatch_cost(self) -> Any:
        """The cost as built. Without reactive power, qg and its cost stay as at the base point."""
        held = map(evaluate, self.net.generators.q_cost, self.response.linear.base.qg.tolist())
        q_cost = self.reactive.cost if self.reactive else sum(held)
        return self.real.cost + self.overloads.cost + q_cost

    def own_cost(self) -> Any:
        return self.dispatch_cost() + self.paid_moves(self.real.block)

    def paid_moves(self, model: Any) -> Any:
        """The price of moving as it was built, or 0 if a user's objectives leave it out."""
        if not (len(model.rise) and self.has_other_costs(model)):
            return self._move_cost
        first = next(iter(model.rise.values()))
        used = (v for term in cost_terms(model.model())[0] for v in identify_variables(term))
        return self._move_cost if any(variable is first for variable in used) else 0.0

    def take_changes(self, model: Any, changes: Changes) -> None:
        net = self.net
        changes.take_bounds(self.real)
        if self.reactive is not None:
            widen_reactive(changes, model, net)
            widen(changes, net, "buses", "vmin vmax", model.vm.items())
        for lazy in self.built:
            if not isinstance(family := getattr(lazy, "family", None), StateLimits):
                continue
            is_on, limits = (
                lazy._unwritten_active and lazy.parent_block() is not None,
                family.limits,
            )
            rows = lazy._set_aside() % max(family.count, 1) if is_on else np.arange(family.count)
            for kind in limits.kinds if len(rows) else ():
                elements = limits.element[rows[limits.of_kind(kind)[rows]]]
                lift(changes, kind, getattr(net, LIFTED[kind][0]).id[elements].tolist())

    def follow_demand(self, model: Any) -> None:
        self.state.refresh()

    def quantity(self, model: Any, name: str, element: int) -> Any:
        """`definitions`: a new variable = its value at the base point + its gradient · state"""
        state, linear = self.state, self.response.linear
        weights = quantity_weights(linear, name, element)
        gradient, at_base = self.response.gradient(weights), weights @ linear.at_base
        state.read_demand()
        (body,), offset, slopes = state.linear_form(sparse.csr_array(gradient.shape), -gradient)
        variable = model.quantities.add()
        variable.value = float((at_base + gradient @ state.at(values(state.variables)))[0])
        row = model.definitions.add((body + variable, float((at_base - offset)[0])))
        state.follow([row], slopes)
        return variable

    def branch_flow(self, model: Any, branch: int) -> Any:
        if branch not in self._flows:
            self._flows[branch] = self.quantity(model, "pf", branch)
        return self._flows[branch]

    def inject(self, model: Any, bus: int, terms: dict[int, Any]) -> None:
        self.state.grow(self.real.inject(self.row_of(bus), terms))

    def demand(self, model: Any) -> dict[str, Floats]:
        return {each.param.local_name: each.read()[:, 0] for each in self.state.demands}

    def set_demand(self, net: Network) -> None:
        """Give the Params the demand of a network of the same buses."""
        for demand in self.state.demands:
            given = getattr(net.active.buses, demand.param.local_name).tolist()
            # Pyomo's own way checks each value, and takes longer than a warm solve.
            for member, number in zip(demand.members, given, strict=True):
                member._value = number

    def quantities(self) -> Floats:
        """The vector of flows, losses, angles and voltages, as the variables stand."""
        self.state.read_demand()
        return self.response.quantities(self.state.at(values(self.state.variables)))

    def point(self, model: Any) -> OperatingPoint:
        linear = self.response.linear
        found = linear.split(self.quantities())
        if self.reactive is not None:
            return read_point(self.real, self.reactive, found.vm, found.va)
        nothing = np.zeros(len(found.va))
        return replace(linear.base, va=found.va, q_shed=nothing, **read_real(self.real))

    def prices(self, model: Any) -> Prices:
        """Every row's dual times its slope in demand."""
        state, response, net = self.state, self.response, self.net
        weights, rating = np.zeros((1, len(state.demand))), np.zeros(len(net.branches))
        for lazy in lazy_constraints(model, descend=False):
            if not isinstance(lazy.family, StateLimits):
                continue
            limits, rows = lazy.family.limits, lazy.added % max(lazy.family.count, 1)
            summed = sparse.csr_array(lazy.duals[None, :]) @ limits.weights[rows]
            weights += dense(response.gradient(summed))
            rated = limits.of_kind("rating")[rows]
            np.add.at(rating, limits.element[rows[rated]], np.abs(lazy.duals[rated]))
        price = dense(state.by_injection(weights))[0] + duals(model, state.stated) @ state.slopes
        real, reactive = np.split(price, [len(net.buses)])
        return Prices(real, reactive if len(reactive) else None, rating)

    def overload(self, model: Any) -> Floats:
        return self.overloads.read()[:, 0]
