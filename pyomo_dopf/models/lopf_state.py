"""The state of a linearised network as an affine function of a block's variables.

The state is every bus's change of angle and then, with reactive power, of voltage. The sparse
form has it in variables of its own; the dense form gets it from the injections.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.matrices import dense
from pyomo_dopf.grid.ac.linearisation import Linearisation, Sensitivities
from pyomo_dopf.grid.dc.shift_factors import without_noise
from pyomo_dopf.models.parts.variables import add_variables

ROWS_AT_ONCE = 256


class State(ABC):
    """`at_bus @ variables + fixed` enters the buses: real power, then reactive.

    `balanced` are the rows of that vector whose balance the model must state, and `at_base` has
    the variables' values at the base point. `reference_voltages` are positions among those.
    """

    variables: list[Any]
    at_base: Floats
    at_bus: Matrix
    fixed: Floats
    balanced: Ints
    reference_voltages: Ints

    def _join(
        self, supply: list[Any], given: Floats, at_bus: Matrix, own: list[Any], base: Floats
    ) -> None:
        self.variables, self.at_base = supply + own, np.concatenate([given, base])
        self.supplies = len(supply)
        self.at_bus = sparse.csr_array(at_bus)
        self.at_bus.resize((at_bus.shape[0], len(self.variables)))

    @abstractmethod
    def at(self, x: Floats) -> Floats:
        """The state at the given values of the variables."""

    @abstractmethod
    def rows(self, weights: Matrix) -> tuple[Matrix, Floats]:
        """`weights @ state` as coefficients on the variables, and offsets."""

    @abstractmethod
    def by_injection(self, weights: Floats) -> Floats:
        """How `weights · state` moves with `fixed`, while the variables stay."""


class SparseState(State):
    """Declares `va` and `vm` for every bus, whose balances must all be stated."""

    def __init__(
        self, block: Any, linear: Linearisation, supply: list[Any], given: Floats, at_bus: Matrix
    ) -> None:
        buses, base = linear.net.buses, linear.base
        reach = np.full(len(buses), np.inf)
        reach[linear.references] = 0.0
        own = add_variables(block, "va", buses.id, base.va - reach, base.va + reach)
        own += add_variables(block, "vm", buses.id, buses.vmin, buses.vmax)
        self._join(supply, given, at_bus, own, np.concatenate([base.va, base.vm]))
        self.balanced = np.arange(len(own))
        self.reference_voltages = len(supply) + len(buses) + linear.references

    def at(self, x: Floats) -> Floats:
        return (x - self.at_base)[self.supplies :]

    def rows(self, weights: Matrix) -> tuple[Matrix, Floats]:
        none = sparse.csr_array((weights.shape[0], self.supplies))
        matrix = sparse.hstack([none, sparse.csr_array(weights)], format="csr")
        return matrix, -(matrix @ self.at_base)

    def by_injection(self, weights: Floats) -> Floats:
        return np.zeros(len(weights))


class DenseState(State):
    """Declares `vm` for the reference buses alone; only their balances are left to state."""

    def __init__(
        self, block: Any, linear: Linearisation, supply: list[Any], given: Floats, at_bus: Matrix
    ) -> None:
        buses, reactive = linear.net.buses, at_bus.shape[0] > len(linear.net.buses)
        self.sensitivities = Sensitivities(linear, reactive)
        held = self.sensitivities.voltages - len(buses)
        own = add_variables(block, "vm", buses.id[held], buses.vmin[held], buses.vmax[held])
        self._join(supply, given, at_bus, own, linear.base.vm[held])
        self.balanced = self.sensitivities.grounded
        self.reference_voltages = len(supply) + np.arange(len(own))

    def at(self, x: Floats) -> Floats:
        lift = (x - self.at_base)[self.supplies :]
        return self.sensitivities.state(self.at_bus @ x + self.fixed, lift)

    def rows(self, weights: Matrix) -> tuple[Matrix, Floats]:
        matrix = np.empty((weights.shape[0], len(self.variables)))
        for first in range(0, len(matrix), ROWS_AT_ONCE):
            chunk = slice(first, first + ROWS_AT_ONCE)
            by_injection, by_voltage = self.sensitivities.rows(dense(weights[chunk]))
            matrix[chunk] = by_injection @ self.at_bus
            matrix[chunk, self.supplies :] = by_voltage
        matrix = without_noise(matrix)
        return matrix, weights @ self.at(self.at_base) - matrix @ self.at_base

    def by_injection(self, weights: Floats) -> Floats:
        return self.sensitivities.rows(weights[None, :])[0][0]
