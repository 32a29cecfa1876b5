"""Egret's two DC models with losses: quadratic in the angles, or linear around an AC solution.

With δ the angle across a branch, φ its shift, and g - jb its series admittance over its tap:

    B-theta   flow = b (δ - φ)                   loss = g (δ - φ)², or at least that
    PTDF      flow = b v v' cos(δ0) δ - b φ      loss = 2 g v v' sin(δ0) δ + constant

Egret states the second by dense factors. Here the angles stay in, so it is sparse.
"""

from abc import abstractmethod
from typing import Any

import numpy as np
from pyomo.core import Expression, Objective
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expressions
from pyomo_dopf.base.arrays import Floats, Matrix
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.matrices import selection
from pyomo_dopf.grid.costs import overload_prices, require_costs
from pyomo_dopf.grid.dc.approximation import SHORT_REACTANCE, DcGrid
from pyomo_dopf.grid.dc.point import DcPoint
from pyomo_dopf.grid.dc.shift_factors import ShiftFactors
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.forms.base import Form
from pyomo_dopf.models.parts.overloads import add_overloads
from pyomo_dopf.models.parts.variables import add_variables, values
from pyomo_dopf.models.problems.dispatch import add_supply
from pyomo_dopf.models.rows import add_rows, constraint_of, duals, new_model


class DcLosses(Form):
    """What the two share. A bus's `export` is all that it sends into its branches."""

    grid: DcGrid
    least_loss: Floats
    """Each branch's lower bound on its loss. The upper one is the square of its rating."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        if network.horizon is not None or len(network.active.storage):
            raise InputError(f"{network.name}: a DC OPF with losses has one period and no storage")
        require_costs(network)
        lines = network.active.branches
        x = np.where((lines.x == 0) & (lines.r == 0), SHORT_REACTANCE, lines.x)
        self.g, self.b = np.array([lines.r, x]) / (lines.r**2 + x**2) / lines.tap

    def build(self) -> Any:
        """The model, with `pg`, `va`, `pfl`, `balance` and `limit` by the case's own ids."""
        grid, net, model = self.grid, self.grid.net, new_model(self.network.name)
        self.supply = add_supply(model, net)
        reach = np.full(len(net.buses), np.inf)
        reach[grid.references] = 0.0
        add_variables(model, "va", net.buses.id, -reach, reach)
        add_variables(model, "export", net.buses.id, -np.inf, np.inf)
        add_variables(model, "pfl", net.branches.id, self.least_loss, net.branches.rate_a**2)
        self._add_balance(model)
        self._add_exports(model)
        self._add_losses(model)
        self._add_limits(model)
        model.cost = Expression(expr=self.supply.cost + self.overloads.cost)
        model.objective = Objective(expr=model.cost)
        self.watch(model.limit)
        self.attach(model)
        return model

    def _add_balance(self, model: Any) -> None:
        """supply - export = demand, at each bus"""
        supply, buses = self.supply, self.grid.net.buses
        offered = linear_expressions(supply.at_bus, supply.variables)
        rows = zip(buses.id.tolist(), offered, (buses.gs - supply.fixed).tolist(), strict=True)
        model.balance = constraint_of(
            {k: (power - model.export[k], model.pd[k] + shunt) for k, power, shunt in rows}
        )

    @abstractmethod
    def _add_exports(self, model: Any) -> None:
        """Tie the exports to the angles and the losses."""

    @abstractmethod
    def _add_losses(self, model: Any) -> None:
        """Tie the losses to the angles."""

    def _add_limits(self, model: Any) -> None:
        """lower <= flow <= upper, but for an overload that has a penalty"""
        limits = self.grid.limits
        prices = np.where(limits.bounded, overload_prices(self.grid.net, False), np.inf)
        self.overloads = add_overloads(model, limits.keys, prices, self.periods)
        matrix = sparse.hstack([limits.matrix, self.overloads.relief], format="csr")
        variables = [*model.va.values(), *self.overloads.by_period[0]]
        held = limits.bounded
        bounds = ((side - limits.offset)[held] for side in (limits.lower, limits.upper))
        add_rows(model, "limit", limits.keys[held], matrix[held], variables, *bounds)

    @property
    def _halves(self) -> Matrix:
        """Takes each branch's loss to its two buses, half to each."""
        return sparse.csr_array(abs(self.grid.incidence).T / 2)

    @property
    def _shifted(self) -> Floats:
        """What the phase shifts add to the flows out of each bus."""
        return self.grid.demand - self.grid.withdrawal

    def flow(self, model: Any, key: int, period: int) -> Any:
        limits = self.grid.limits
        row = np.flatnonzero(limits.keys == key)
        if key > 0 and not self.grid.susceptance[row[0]]:
            return 0.0
        across = linear_expressions(limits.matrix[row], list(model.va.values()))[0]
        return across + float(limits.offset[row[0]])

    def inject(self, model: Any, bus: int, terms: dict[int, Any]) -> None:
        row = int(np.flatnonzero(self.grid.net.buses.id == bus)[0])
        for variable in self.supply.inject(row, terms).variables:
            balance = model.balance[bus]
            balance.set_value((balance.body + variable, balance.upper))

    def point(self, model: Any) -> tuple[DcPoint, Floats]:
        """The answer that a solve left in the model, and each branch's loss."""
        pg, dc_p, shed, _ = self.supply.read()
        limit_price = np.zeros(len(self.grid.limits.keys))
        limit_price[self.grid.limits.bounded] = duals(model, model.limit.values())
        price, overload = duals(model, model.balance.values()), self.overloads.read()[:, 0]
        net, va = self.grid.net, values(model.va.values())
        found = DcPoint.of_one_period(
            net,
            pd=self.supply.demand.read()[:, 0],
            injected=self.supply.injected()[:, 0],
            va=va,
            pg=pg,
            dc_p=dc_p,
            shed=shed,
            overload=overload,
            price=price,
            reference_price=price[self.grid.references[self.grid.island]],
            limit_price=limit_price,
        )
        return found, values(model.pfl.values())


class QuadraticLosses(DcLosses):
    """B-theta with quadratic losses. If `relaxed` it is convex, and may waste power."""

    method = "btheta-losses"

    def __init__(self, network: Network, relaxed: bool = True) -> None:
        super().__init__(network)
        self.relaxed = relaxed
        self.grid = DcGrid(network.active, self.b, network.active.branches.shift)
        # An island with nothing on it has no flow, and there the cones would have no interior.
        net, island = self.grid.net, self.grid.island
        ends = net.generators.bus, net.dc_lines.from_bus, net.dc_lines.to_bus
        used = island[np.concatenate([*ends, np.flatnonzero(self.grid.withdrawal)])]
        self.g = self.g * np.isin(island[net.branches.from_bus], used)
        # A bound that the loss's own row implies would make an idle branch degenerate.
        implied = self.g > 0 if relaxed else self.g >= 0
        self.least_loss = np.where(implied, -np.inf, 0.0)

    def _add_exports(self, model: Any) -> None:
        """export = flows out + half the losses of its branches, at each bus"""
        buses = self.grid.net.buses
        matrix = sparse.hstack([self.grid.laplacian, self._halves, -sparse.eye_array(len(buses))])
        variables = [*model.va.values(), *model.pfl.values(), *model.export.values()]
        add_rows(model, "kirchhoff", buses.id, matrix, variables, self._shifted, self._shifted)

    def _add_losses(self, model: Any) -> None:
        """pfl >= g (δ - φ)², with equality unless relaxed"""
        lines = self.grid.net.branches
        across = linear_expressions(self.grid.incidence, list(model.va.values()))
        rows = zip(lines.id.tolist(), across, self.g.tolist(), lines.shift.tolist(), strict=True)
        lowest = None if self.relaxed else 0.0
        model.loss = constraint_of(
            {
                k: (lowest, (g * (angle - shift) ** 2 if g else 0.0) - model.pfl[k], 0.0)
                for k, angle, g, shift in rows
                # The bound on the loss says as much.
                if g > 0 or not self.relaxed
            }
        )


class LinearLosses(DcLosses):
    """Shift and loss factors at the voltages that the network stores.

    As in Egret, the angles are driven by exports in which the change of the losses has the
    opposite sign, and no constant part. The reference bus makes up the difference.
    """

    method = "ptdf-losses"

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        net = network.active
        lines, buses = net.branches, net.buses
        self.near, self.far = buses.vm[lines.from_bus], buses.vm[lines.to_bus]
        self.across = buses.va[lines.from_bus] - buses.va[lines.to_bus]
        stretch = self.near * self.far * np.cos(self.across)
        for row in np.flatnonzero(~(stretch > 0))[:1]:
            raise InputError(
                f"{net.name}: the voltages at the ends of {net.branch_label(row)} are not those "
                "of an AC solution; pass the data that solve_acopf returns"
            )
        self.grid = DcGrid(net, self.b * stretch, lines.shift / stretch)
        self.least_loss = -(lines.rate_a**2)
        slope = 2 * self.g * self.near * self.far * np.sin(self.across)
        self.loss_matrix = sparse.diags_array(slope, format="csr") @ self.grid.incidence
        self.export_matrix = self.grid.laplacian - self._halves @ self.loss_matrix

    def _add_exports(self, model: Any) -> None:
        """export = flows out - half the change of the losses, at each bus but the references

        Σ export = Σ pfl, in each island
        """
        grid, ids = self.grid, self.grid.net.buses.id
        exports, free = list(model.export.values()), np.ones(len(ids), dtype=bool)
        free[grid.references] = False
        matrix = sparse.hstack([self.export_matrix, -sparse.eye_array(len(ids))], format="csr")
        variables, shifted = [*model.va.values(), *exports], self._shifted[free]
        add_rows(model, "kirchhoff", ids[free], matrix[free], variables, shifted, shifted)
        island, none = selection(grid.island, len(grid.references)).T, np.zeros((~free).sum())
        matrix = sparse.hstack([island, -island @ self._halves])
        variables = [*exports, *model.pfl.values()]
        add_rows(model, "system", ids[grid.references], matrix, variables, none, none)

    def _add_losses(self, model: Any) -> None:
        """pfl = 2 g v v' sin(δ0) δ + constant"""
        lines, constant = self.grid.net.branches, self._constant_losses()
        matrix = sparse.hstack([-self.loss_matrix, sparse.eye_array(len(lines))])
        variables = [*model.va.values(), *model.pfl.values()]
        add_rows(model, "loss", lines.id, matrix, variables, constant, constant)

    def _constant_losses(self) -> Floats:
        """The tangents' intercepts, and the losses of the angles that the intercepts drive."""
        lines, g, near, far = self.grid.net.branches, self.g, self.near, self.far
        tap, turned, both = lines.tap, self.across + lines.shift, near * far
        flow = g * tap * ((near / tap) ** 2 - far**2) / 2
        flow += self.b * both * (np.sin(turned) - np.cos(turned) * self.across)
        loss = g * (near**2 / tap + tap * far**2)
        loss -= 2 * g * both * (np.sin(turned) * self.across + np.cos(turned))
        of_shift = g * lines.shift**2
        exports = self._halves @ loss - self.grid.incidence.T @ (flow + of_shift) - self._shifted
        angles = ShiftFactors(self.export_matrix, self.grid.references).angles(exports)
        return self.loss_matrix @ angles + loss + of_shift
