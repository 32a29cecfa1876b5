"""The state of a linearised network as an affine function of a block's variables and demand.

The state is every bus's change of angle and then, with reactive power, of voltage. The sparse
form has it in variables of its own; the dense form gets it from the injections.
"""

from abc import ABC, abstractmethod
from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.core.expr.numeric_expr import LinearExpression, NPV_ProductExpression, NPV_SumExpression
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expressions
from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.matrices import dense
from pyomo_dopf.grid.ac.linearisation import Linearisation, Sensitivities
from pyomo_dopf.grid.dc.shift_factors import without_noise
from pyomo_dopf.models.built import add_to_cost
from pyomo_dopf.models.parts.reactive import ReactiveSupply
from pyomo_dopf.models.parts.supply import Supply
from pyomo_dopf.models.parts.variables import add_variables
from pyomo_dopf.models.problems.dispatch import Dispatch
from pyomo_dopf.models.rows import add_term

ROWS_AT_ONCE = 256


class State(ABC):
    """`at_bus @ variables + fixed` enters the buses: real power, then reactive.

    Attributes:
        variables: The real supply's, the reactive supply's, its `own`, and then any added since.
        at_base: Their values at the base point.
        demand: What the Params held when they were last read, which `fixed` takes in.
        balanced: The rows of that vector whose balance the model must state.
        reference_voltages: Positions among the variables.
        stated: The constraints on it, whose bodies move with what enters the buses by `slopes`.
    """

    own: slice
    balanced: Ints
    reference_voltages: Ints

    def __init__(
        self, linear: Linearisation, real: Dispatch, reactive: ReactiveSupply | None
    ) -> None:
        base, self.real = linear.base, real
        self.variables, self.at_bus = list(real.variables), sparse.csr_array(real.at_bus)
        self.at_base = _padded([base.pg, base.dc_p], len(real.variables))
        self.demands = [real.demand]
        if reactive is not None:
            given = _padded([base.qg, base.dc_q_from, base.dc_q_to], len(reactive.variables))
            self.at_base = np.append(self.at_base, given)
            self.variables += reactive.variables
            self.at_bus = sparse.block_diag([self.at_bus, reactive.at_bus], format="csr")
            self.demands.append(reactive.demand)
        self.stated: list[Any] = []
        self.slopes = sparse.csr_array((0, self.at_bus.shape[0]))
        self.read_demand()
        self._followed = self.demand

    def _join(self, own: list[Any], at_base: Floats) -> None:
        self.own = slice(len(self.variables), len(self.variables) + len(own))
        self.variables, self.at_base = self.variables + own, np.append(self.at_base, at_base)
        self.at_bus = self.at_bus.copy()
        self.at_bus.resize((self.at_bus.shape[0], len(self.variables)))

    def read_demand(self) -> None:
        """Take in what the Params hold."""
        self.demand = np.concatenate([each.read()[:, 0] for each in self.demands])
        self.fixed = _padded([self.real.fixed], len(self.demand)) - self.demand

    def refresh(self) -> None:
        """Take in the demand, and any shedding that it has come to need."""
        self.read_demand()
        if not np.array_equal(self._followed, self.demand) and (gain := self.real.follow_demand()):
            self.grow(gain)
        self._followed = self.demand

    def grow(self, gain: Supply) -> None:
        """Take in more real supply: in the state, in the stated rows and in the block's cost."""
        if not gain.variables:
            return
        at_bus = gain.at_bus.copy()
        at_bus.resize((len(self.demand), len(gain.variables)))
        self.variables = self.variables + gain.variables
        self.at_base = _padded([self.at_base], len(self.variables))
        self.at_bus = sparse.hstack([self.at_bus, at_bus], format="csr")
        more = sparse.csr_array(self.slopes @ at_bus)
        rows = np.flatnonzero(np.diff(more.indptr))
        for row, term in zip(rows, linear_expressions(more[rows], gain.variables), strict=True):
            add_term(self.stated[row], term)
        add_to_cost(self.real.block, gain.cost)

    def linear_form(self, entering: Matrix, weights: Matrix) -> tuple[list[Any], Floats, Matrix]:
        """`entering @ what enters the buses + weights @ state`, in the variables and the Params.

        Returns each row's expression, the constant that it leaves out, and its `slopes`.
        """
        matrix, offset = self.rows(weights)
        slopes = sparse.csr_array(entering + self.by_injection(weights))
        bodies = linear_expressions(entering @ self.at_bus + matrix, self.variables)
        params = [member for each in self.demands for member in each.members]
        terms = [
            NPV_ProductExpression((-slope, params[bus]))
            for slope, bus in zip(slopes.data.tolist(), slopes.indices.tolist(), strict=True)
        ]
        for row, (first, last) in enumerate(pairwise(slopes.indptr.tolist())):
            if last > first:
                drawn = NPV_SumExpression(terms[first:last]) if last - first > 1 else terms[first]
                bodies[row] = LinearExpression([*bodies[row].args, drawn])
        return bodies, offset + entering @ self.fixed + slopes @ self.demand, slopes

    def follow(self, constraints: list[Any], slopes: Matrix) -> None:
        """Keep constraints on a `linear_form`, so that they grow with it and enter the prices."""
        self.stated = self.stated + constraints
        self.slopes = sparse.vstack([self.slopes, slopes], format="csr")

    @abstractmethod
    def at(self, x: Floats) -> Floats:
        """The state at the given values of the variables."""

    @abstractmethod
    def rows(self, weights: Matrix) -> tuple[Matrix, Floats]:
        """`weights @ state` as coefficients on the variables, and offsets."""

    @abstractmethod
    def by_injection(self, weights: Matrix) -> Matrix:
        """How `weights @ state` moves with `fixed`, while the variables stay."""


def _padded(parts: list[Floats], size: int) -> Floats:
    return np.concatenate([*parts, np.zeros(size - sum(map(len, parts)))])


class SparseState(State):
    """Declares `va` and `vm` for every bus, whose balances must all be stated."""

    def __init__(
        self, block: Any, linear: Linearisation, real: Dispatch, reactive: ReactiveSupply | None
    ) -> None:
        super().__init__(linear, real, reactive)
        buses, base = linear.net.buses, linear.base
        reach = np.full(len(buses), np.inf)
        reach[linear.references] = 0.0
        own = add_variables(block, "va", buses.id, base.va - reach, base.va + reach)
        own += add_variables(block, "vm", buses.id, buses.vmin, buses.vmax)
        self._join(own, np.concatenate([base.va, base.vm]))
        self.balanced = np.arange(len(own))
        self.reference_voltages = self.own.start + len(buses) + linear.references

    def at(self, x: Floats) -> Floats:
        return (x - self.at_base)[self.own]

    def rows(self, weights: Matrix) -> tuple[Matrix, Floats]:
        own = sparse.csr_array(weights)
        entries = own.data, own.indices + self.own.start, own.indptr
        matrix = sparse.csr_array(entries, shape=(own.shape[0], len(self.variables)))
        return matrix, -(matrix @ self.at_base)

    def by_injection(self, weights: Matrix) -> Matrix:
        return sparse.csr_array(weights.shape)


class DenseState(State):
    """Declares `vm` for the reference buses alone; only their balances are left to state."""

    def __init__(
        self, block: Any, linear: Linearisation, real: Dispatch, reactive: ReactiveSupply | None
    ) -> None:
        super().__init__(linear, real, reactive)
        buses = linear.net.buses
        self.sensitivities = Sensitivities(linear, reactive is not None)
        held = self.sensitivities.voltages - len(buses)
        own = add_variables(block, "vm", buses.id[held], buses.vmin[held], buses.vmax[held])
        self._join(own, linear.base.vm[held])
        self.balanced = self.sensitivities.grounded
        self.reference_voltages = self.own.start + np.arange(len(own))

    def at(self, x: Floats) -> Floats:
        return self.sensitivities.state(self.at_bus @ x + self.fixed, (x - self.at_base)[self.own])

    def rows(self, weights: Matrix) -> tuple[Matrix, Floats]:
        matrix = np.empty((weights.shape[0], len(self.variables)))
        for first in range(0, len(matrix), ROWS_AT_ONCE):
            chunk = slice(first, first + ROWS_AT_ONCE)
            by_injection, by_voltage = self.sensitivities.rows(dense(weights[chunk]))
            matrix[chunk] = by_injection @ self.at_bus
            matrix[chunk, self.own] = by_voltage
        matrix = without_noise(matrix)
        return matrix, weights @ self.at(self.at_base) - matrix @ self.at_base

    def by_injection(self, weights: Matrix) -> Matrix:
        return sparse.csr_array(self.sensitivities.rows(dense(weights))[0])
