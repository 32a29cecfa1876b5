"""Check DC prices against the conditions of optimality, with no code of the models.

Prices are right if the network carries them from bus to bus, and if at those prices nobody could
gain by doing otherwise. The sum of such gains is the duality gap.
"""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats, Objects
from pyomo_dopf.grid import costs
from pyomo_dopf.grid.dc.point import DcPoint
from pyomo_dopf.grid.network import Cost, Network, PiecewiseCost, PolynomialCost
from pyomo_dopf.results.verify_dc import at_buses, interface_members
from pyomo_dopf.results.verify_storage import least_energy, steps, storage_output

# Where there is no bound, a gain is counted over this many per unit.
_REACH = 10.0


@dataclass(frozen=True, eq=False)
class Priced:
    """A point over a network in service, or over the part of one whose buses are `own`.

    `interface_flows` are whole, and `outage_price` is what the limits after outages put on each
    flow. Only one part `has_interfaces` to answer for.
    """

    net: Network
    own: Bools
    point: DcPoint
    flows: Floats
    slope: Floats
    interface_flows: Floats
    outage_price: Floats
    has_interfaces: bool
    soft_limits: bool

    def imbalance(self) -> tuple[Floats, Floats]:
        """B λ - Σ a limit's price times its slope in the angles, and the size of that sum's terms.

        By bus, from the part's own branches; the sum over the parts must vanish.
        """
        net, point, lines = self.net, self.point, self.net.branches
        mine, slope = self.own[lines.from_bus, None], self.slope[:, None]
        on_flow = self.outage_price.copy()
        for cut, row, weight in interface_members(net):
            on_flow[row] += weight * point.limit_price[len(lines) + cut]
        pull = slope * (point.price[lines.from_bus] - point.price[lines.to_bus] - on_flow)
        pull -= np.where(slope != 0, slope, 1.0) * point.limit_price[: len(lines)]
        terms = np.where(mine, np.hstack([pull, np.maximum(np.abs(slope), 1.0)]), 0.0)
        start, end = (at_buses(net, bus, terms) for bus in (lines.from_bus, lines.to_bus))
        return (start - end)[:, :-1], (start + end)[:, -1:]

    def gap(self) -> float:
        """What its elements could gain at these prices, in $/h summed over the periods."""
        return (
            self._generators()
            + self._dc_lines()
            + self._storage()
            + self._relief()
            + self._limits()
            + self._overloads()
        )

    def _generators(self) -> float:
        units, series, point = self.net.generators, self.net.series, self.point
        initial = np.where(units.has_initial_power, units.initial_power, np.nan)
        earned, gap = self._ramps(
            point.pg, initial, units.ramp_down, units.ramp_up, point.ramp_price
        )
        price = point.price[units.bus] + earned
        return gap + _best_gain(series.cost, point.pg, series.pmin, series.pmax, price)

    def _ramps(
        self, power: Floats, initial: Floats, down: Floats, up: Floats, price: Floats
    ) -> tuple[Floats, float]:
        """What the ramps' prices pay for each power, and their own part of the gap."""
        hours = self.net.period_hours
        gap = _gain(price, steps(power, initial), -hours * down[:, None], hours * up[:, None])
        return -np.diff(price, append=0.0), gap

    def _dc_lines(self) -> float:
        dc, point = self.net.dc_lines, self.point
        price = (1 - dc.loss1[:, None]) * point.price[dc.to_bus] - point.price[dc.from_bus]
        mine, shape = self.own[dc.from_bus], point.dc_p.shape
        terms = (np.broadcast_to(c[:, None], shape)[mine] for c in (dc.cost, dc.pmin, dc.pmax))
        curves, lower, upper = terms
        return _best_gain(curves, point.dc_p[mine], lower, upper, price[mine])  # type: ignore[arg-type]

    def _storage(self) -> float:
        stores, point, hours = self.net.storage, self.point, self.net.period_hours
        if not len(stores):
            return 0.0
        output, state = point.storage_output_price, point.storage_state_price
        least, most = (bound[:, None] for bound in stores.injection_range)
        injected = storage_output(stores, point.charge, point.discharge)
        gap = _gain(output - point.price[stores.bus], injected, least, most)
        later = np.pad(state[:, 1:], ((0, 0), (0, 1))) * stores.retention[:, None] ** hours
        floor = least_energy(self.net, state.shape[1])
        gap += _gain(later - state, point.energy, floor, stores.energy_max[:, None])
        for way, sign, energy in (
            ("charge", 1, stores.charge_efficiency),
            ("discharge", -1, 1 / stores.discharge_efficiency),
        ):
            names = (
                f"initial_{way}",
                f"{way}_ramp_down",
                f"{way}_ramp_up",
                f"{way}_cost",
                f"{way}_max",
            )
            initial, down, up, cost, rate = (getattr(stores, name) for name in names)
            power = getattr(point, way)
            earned, own = self._ramps(power, initial, down, up, getattr(point, f"{way}_ramp_price"))
            slope = cost[:, None] + sign * (output + hours * energy[:, None] * state) - earned
            gap += own + _gain(slope, power, 0.0, rate[:, None])
        return gap

    def _relief(self) -> float:
        if not self.soft_limits:
            return 0.0
        net, point, gap = self.net, self.point, 0.0
        load, paid = net.series.pd + net.buses.gs[:, None], costs.SHED_PRICE * net.base_mva
        for sign in (1, -1):
            amount, price = np.maximum(sign * point.shed, 0)[self.own], point.price[self.own]
            gap += _gain(
                paid - sign * price, amount, 0.0, np.maximum(sign * load[self.own], amount)
            )
        return gap

    def _limits(self) -> float:
        point, lines, cuts = self.point, self.net.branches, self.net.interfaces
        rows = np.flatnonzero(
            self.own[lines.from_bus] & point.limit_price[: len(lines)].any(axis=1)
        )
        across = point.va[lines.from_bus[rows]] - point.va[lines.to_bus[rows]]
        slope, flows, overload = self.slope[rows, None], self.flows[rows], point.overload[rows]
        rating = np.where(slope != 0, lines.rate_a[rows, None], np.inf)
        slope = np.where(slope != 0, slope, 1.0)
        # How far each flow may fall and rise, by its angle limits and by its rating.
        turns = [slope * (end[rows, None] - across) for end in (lines.angle_min, lines.angle_max)]
        fall = np.maximum(np.minimum(*turns), -rating - flows) - overload
        rise = np.minimum(np.maximum(*turns), rating - flows) + overload
        gap = _gain(point.limit_price[rows], 0.0, fall, rise)
        if self.has_interfaces and len(cuts):
            price, overload = point.limit_price[len(lines) :], point.overload[len(lines) :]
            lower, upper = cuts.lower[:, None] - overload, cuts.upper[:, None] + overload
            gap += _gain(price, self.interface_flows, lower, upper)
        return gap

    def _overloads(self) -> float:
        net, point, lines = self.net, self.point, self.net.branches
        paid = costs.overload_prices(net, self.soft_limits)
        first = np.full(len(net.interfaces), self.has_interfaces)
        soft = np.append(self.own[lines.from_bus], first) & np.isfinite(paid)
        if not soft.any():
            return 0.0
        relieved = limit_prices_in_all(net, point)
        return _gain(paid[soft, None] - relieved[soft], point.overload[soft], 0.0, np.inf)


def limit_prices_in_all(net: Network, point: DcPoint) -> Floats:
    """The size of each limit's price, with those after outages added."""
    prices, held, ids = np.abs(point.limit_price), point.outage_prices, net.branches.id
    if len(held):
        held, order = held[np.isin(held[:, 0], ids)], np.argsort(ids)
        rows = order[np.searchsorted(ids, held[:, 0], sorter=order)]
        np.add.at(prices, (rows, held[:, 2].astype(np.int64)), np.abs(held[:, 3]))
    return prices


def outage_gap(prices: Floats, flows: Floats, allowed: Floats) -> float:
    """What the prices of limits after outages charge for room that is left."""
    return _gain(prices, flows, -allowed, allowed)


def _gain(slope: Floats, at: Floats | float, lower: Floats | float, upper: Floats | float) -> float:
    """The most by which costs of these slopes could fall within the bounds."""
    room = np.clip(np.where(slope > 0, np.subtract(at, lower), np.subtract(upper, at)), 0, None)
    return float(np.sum(np.abs(slope) * np.where(np.isinf(room), _REACH, room)))


def quadratic_terms(curves: list[Cost | None]) -> tuple[Floats, list[int]]:
    """The constant, linear and square terms as three rows, and which curves are piecewise."""
    none = (0.0, 0.0, 0.0)
    terms = [
        (*c.coefficients, *none)[:3] if isinstance(c, PolynomialCost) else none for c in curves
    ]
    table = np.fromiter(chain.from_iterable(terms), float, 3 * len(curves)).reshape(-1, 3)
    return table.T, [k for k, curve in enumerate(curves) if isinstance(curve, PiecewiseCost)]


def _best_gain(curves: Objects, at: Floats, lower: Floats, upper: Floats, price: Floats) -> float:
    """The most that sellers with these costs could gain at these prices."""
    if not at.size:
        return 0.0
    at, price = at.ravel(), price.ravel()
    lower = np.minimum(np.where(np.isinf(lower.ravel()), at - _REACH, lower.ravel()), at)
    upper = np.maximum(np.where(np.isinf(upper.ravel()), at + _REACH, upper.ravel()), at)
    listed, gain = curves.ravel().tolist(), 0.0
    (_, linear, square), piecewise = quadratic_terms(listed)
    slope = linear + 2 * square * at - price
    for k in piecewise:
        corners = np.clip([at[k], lower[k], upper[k], *listed[k].power], lower[k], upper[k])
        profits = [price[k] * p - costs.evaluate(listed[k], p) for p in corners.tolist()]
        gain, slope[k] = gain + max(profits) - profits[0], 0.0
    move = np.clip(-slope / np.maximum(2 * square, 1e-100), lower - at, upper - at)
    return gain - float(move @ (slope + square * move))
