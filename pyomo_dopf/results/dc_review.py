"""The verification of a DC point, whole or by area: its feasibility, its cost and its prices."""

from dataclasses import dataclass

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.grid import costs
from pyomo_dopf.grid.dc.point import DcPoint
from pyomo_dopf.grid.network import Network
from pyomo_dopf.results.verify_dc import branch_flows, dc_checks, interface_check, interface_flows
from pyomo_dopf.results.verify_outages import After, Loaded, after_outages, each_splits
from pyomo_dopf.results.verify_prices import Priced, outage_gap, quadratic_terms
from pyomo_dopf.results.verify_storage import storage_cost
from pyomo_dopf.results.violation import Check, Violation, worst


@dataclass(frozen=True, eq=False)
class Part:
    """A point over a network in service, or over an area that answers for its `own` buses."""

    net: Network
    own: Bools
    point: DcPoint


@dataclass(frozen=True, eq=False)
class Seen:
    """What verification computed for a part. `after` is None if no branch is guarded."""

    flows: Floats
    slope: Floats
    generator_costs: Floats
    after: After | None


class Review:
    """Every process makes one of its own parts, and calls each method together."""

    def __init__(
        self, parts: list[Part], convention: str, soft_limits: bool, comm: Communicator = SERIAL
    ) -> None:
        self.parts, self.soft_limits, self.comm = parts, soft_limits, comm
        flows = [branch_flows(part.net, convention, part.point.va) for part in parts]
        self._loaded = [Loaded(p.net, p.own, b, f) for p, (f, b) in zip(parts, flows, strict=True)]
        first = parts[0].point
        after: list[After | None] = [None] * len(parts)
        if comm.largest(any(part.net.branches.guarded.any() for part in parts)):
            after = [*after_outages(self._loaded, first.skipped, first.outage_prices, comm)]
        self.seen = [
            Seen(*each, curve_costs(part.net.series.cost, part.point.pg), outages)
            for part, each, outages in zip(parts, flows, after, strict=True)
        ]
        own = [
            [interface_flows(part.net, seen.flows), part.point.overload[len(seen.flows) :]]
            for part, seen in zip(parts, self.seen, strict=True)
        ]
        self.interface_flows, self._interface_overloads = comm.sum(np.sum(own, axis=0))

    def violation(self) -> Violation:
        """The worst violation that any part finds."""
        checks = [
            interface_check(self.parts[0].net, self.interface_flows, self._interface_overloads)
        ]
        for part, seen in zip(self.parts, self.seen, strict=True):
            checks += dc_checks(part.net, part.own, part.point, seen.flows, seen.slope)
            if seen.after is not None:
                checks.append(outage_check(part.net, seen.after, part.point.overload))
        if not each_splits(self._loaded, self.parts[0].point.skipped, self.comm):
            return Violation(np.inf, "security against an outage that was skipped")
        return max(self.comm.gather([worst(checks)]), key=lambda found: found.size)

    def cost(self, penalties: bool = True) -> tuple[float, float]:
        """The cost of the dispatch, with any `penalties`, and the sum of its terms' sizes."""
        sums = np.zeros(2)
        for part, seen in zip(self.parts, self.seen, strict=True):
            net, point, dc = part.net, part.point, part.net.dc_lines
            mine = part.own[dc.from_bus]
            prices = costs.overload_prices(net, self.soft_limits)[:, None]
            for terms in (
                seen.generator_costs,
                curve_costs(dc.cost[mine, None], point.dc_p[mine]),
                storage_cost(net.storage, point.charge, point.discharge),
                penalties * costs.SHED_PRICE * net.base_mva * np.abs(point.shed),
                np.where(penalties & (point.overload != 0), prices, 0.0) * point.overload,
            ):
                sums += terms.sum(), np.abs(terms).sum()
        cost, size = self._hours * self.comm.sum(sums)
        return float(cost), float(size)

    @property
    def _hours(self) -> float:
        net = self.parts[0].net
        return net.period_hours if net.horizon else 1.0

    def price_flaw(self, tolerance: float, cost_size: float) -> str:
        """How the prices miss the conditions of optimality by more than a share; "" if not."""
        priced, gap, paid, dearest = [], 0.0, 0.0, 1.0
        for number, (part, seen) in enumerate(zip(self.parts, self.seen, strict=True)):
            net, point, is_first = part.net, part.point, not number and not self.comm.rank
            pulls = np.zeros(seen.flows.shape) if seen.after is None else seen.after.price
            given = seen.flows, seen.slope, self.interface_flows, pulls, is_first, self.soft_limits
            priced.append(Priced(net, part.own, point, *given))
            gap += priced[-1].gap() + (0.0 if seen.after is None else _outage_gap(part, seen.after))
            paid += np.abs(point.price[net.generators.bus] * point.pg).sum()
            dearest = max(dearest, np.abs(point.price[part.own]).max(initial=0.0))
        gap, paid = self._hours * self.comm.sum(np.array([gap, paid]))
        dearest = self.comm.largest(dearest)
        error, bus = self._worst_imbalance(priced)
        if not error <= tolerance * dearest:
            off = error / self.parts[0].net.base_mva
            return f"the price at bus {bus} is {off:.2e} $/MWh from what its neighbours' imply"
        if not gap <= tolerance * max(cost_size, paid, dearest):
            return f"its prices leave a duality gap of {gap:.3g}"
        return ""

    def _worst_imbalance(self, priced: list[Priced]) -> tuple[float, str]:
        """The largest error of a price beside its neighbours', and its bus."""
        found, told = [], []
        sums = [each.imbalance() for each in priced]
        for part, (errors, sizes) in zip(self.parts, sums, strict=True):
            told.append((part.net.buses.id[~part.own], errors[~part.own], sizes[~part.own]))
        told = self.comm.gather(told)
        for part, (errors, sizes) in zip(self.parts, sums, strict=True):
            ids = part.net.buses.id
            for buses, more_errors, more_sizes in told:
                _, rows, theirs = np.intersect1d(
                    ids[: len(ids) * bool(len(buses))], buses, True, True
                )
                errors[rows] += more_errors[theirs]
                sizes[rows] += more_sizes[theirs]
            # An angle that is held at 0 has no condition.
            is_free = part.own[:, None] & (part.point.va != 0)
            shares = np.nan_to_num(np.abs(errors) / np.maximum(sizes, 1.0), nan=np.inf)
            by_bus = np.where(is_free, shares, 0.0).max(axis=1, initial=0.0)
            if len(by_bus):
                found.append((float(by_bus.max()), part.net.buses.label(int(by_bus.argmax()))))
        return max(self.comm.gather(found))


def outage_check(net: Network, after: After, overload: Floats) -> Check:
    """The emergency ratings, widened by the overloads that were paid for."""
    lines, periods = net.branches, after.flow.shape[1]
    rated = np.isfinite(lines.emergency)[:, None]
    beyond = np.where(rated, after.flow, -np.inf) - np.where(rated, lines.emergency[:, None], 0)

    def label(position: int) -> str:
        row, period = divmod(position, periods)
        when = f" in period {period + 1}" * (periods > 1)
        return f"{net.branch_label(row)} after the loss of branch {after.lost[row, period]}{when}"

    return "emergency rating of", (beyond - overload[: len(lines)]).ravel(), label


def _outage_gap(part: Part, after: After) -> float:
    lines, held = part.net.branches, part.point.outage_prices
    mine, order = np.isin(held[:, 0], lines.id[part.own[lines.from_bus]]), np.argsort(lines.id)
    rows = order[np.searchsorted(lines.id, held[mine, 0], sorter=order)]
    allowed = lines.emergency[rows] + part.point.overload[rows, held[mine, 2].astype(np.int64)]
    return outage_gap(held[mine, 3], after.asked[mine], allowed)


def curve_costs(curves: np.ndarray, powers: Floats) -> Floats:
    """The $/h of each power, on curves that are quadratic or piecewise linear."""
    listed, at = np.broadcast_to(curves, powers.shape).ravel().tolist(), powers.ravel()
    (constant, linear, square), piecewise = quadratic_terms(listed)
    paid = constant + at * (linear + at * square)
    paid[piecewise] = [costs.evaluate(listed[k], at[k]) for k in piecewise]
    return paid.reshape(powers.shape)
