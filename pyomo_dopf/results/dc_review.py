"""The verification of a DC point, whole or by area: its feasibility, its cost and its prices."""

from dataclasses import dataclass

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats, Ints
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.grid import costs
from pyomo_dopf.grid.dc.point import DcPoint
from pyomo_dopf.grid.network import Network
from pyomo_dopf.results.verify_dc import (
    alike_periods,
    branch_flows,
    dc_checks,
    in_service,
    interface_check,
    interface_flows,
)
from pyomo_dopf.results.verify_outages import After, Loaded, after_outages, each_splits
from pyomo_dopf.results.verify_prices import Priced, outage_gap, quadratic_terms
from pyomo_dopf.results.verify_storage import storage_cost
from pyomo_dopf.results.violation import Check, Violation, worst, worst_of_all


@dataclass(frozen=True, eq=False)
class Part:
    """A point over a network in service, or over an area that answers for its `own` buses.

    A zone, whose lines no other part has, owns all its buses, and names those that are `shared`.
    """

    net: Network
    own: Bools
    point: DcPoint
    shared: Bools | None = None


@dataclass(frozen=True, eq=False)
class Seen:
    """What verification computed for a part. `after` is None if no branch is guarded."""

    flows: Floats
    slope: Floats
    generator_costs: Floats
    after: After | None
    outage_price: float | None = None


class Review:
    """Every process makes one of its own parts, and calls each method together.

    With an `outage_price`, in $/MWh, overloads are paid for each outage apart.
    """

    def __init__(
        self,
        parts: list[Part],
        convention: str,
        soft_limits: bool,
        comm: Communicator = SERIAL,
        outage_price: float | None = None,
    ) -> None:
        self.parts, self.soft_limits, self.comm = parts, soft_limits, comm
        self._outage_price = outage_price
        flows = []
        for part in parts:
            flow, slope = branch_flows(part.net, convention, part.point.va)
            flows.append((np.where(in_service(part.net), flow, 0.0), slope))
        groups = alike_periods([part.net for part in parts], comm)
        self._states = [self._state(flows, periods) for periods in groups]
        after: list[After | None] = [None] * len(parts)
        if comm.about("whether any branch is guarded").largest(
            any(part.net.branches.guarded.any() for part in parts)
        ):
            after = [*self._after_outages(groups)]
        self.seen = [
            Seen(*each, curve_costs(part.net.series.cost, part.point.pg), outages, outage_price)
            for part, each, outages in zip(parts, flows, after, strict=True)
        ]
        own = [
            [interface_flows(part.net, seen.flows), part.point.overload[len(seen.flows) :]]
            for part, seen in zip(parts, self.seen, strict=True)
        ]
        self.interface_flows, self._interface_overloads = comm.about("the flows on interfaces").sum(
            np.sum(own, axis=0)
        )

    def _state(self, flows: list[tuple[Floats, Floats]], when: Ints) -> tuple[list[Loaded], Ints]:
        """The parts in some periods that are alike, and the outages that are skipped then."""
        loaded, point = [], self.parts[0].point
        for part, (flow, slope) in zip(self.parts, flows, strict=True):
            on, rating = (
                np.broadcast_to(part.net.by_period("branches", column), flow.shape)[:, when]
                for column in ("in_service", "emergency")
            )
            given = slope * on[:, 0], flow[:, when], part.shared
            is_summed = self._outage_price is not None
            loaded.append(Loaded(part.net, part.own, *given, rating if is_summed else None))
        skipped = np.union1d(point.skipped, point.skipped_in[point.skipped_in[:, 1] == when[0], 0])
        out = [np.intersect1d(each.net.branches.id[each.slope == 0], skipped) for each in loaded]
        told = self.comm.about("the skipped outages of branches that are out anyway").collect(out)
        return loaded, np.setdiff1d(skipped, np.concatenate(told))

    def _after_outages(self, groups: list[Ints]) -> list[After]:
        limits, found, order = self.parts[0].point.outage_prices, [], []
        for when, (loaded, skipped) in zip(groups, self._states, strict=True):
            order.append(np.flatnonzero(np.isin(limits[:, 2], when)))
            held = limits[order[-1]]
            held[:, 2] = np.searchsorted(when, held[:, 2])
            found.append(after_outages(loaded, skipped, held, self.comm))
        periods, asked = (np.argsort(np.concatenate(each)) for each in (groups, order))
        return [
            After(
                **{
                    name: np.hstack([getattr(after, name) for after in own])[
                        ..., asked if name == "asked" else periods
                    ]
                    for name in vars(own[0])
                }
            )
            for own in zip(*found, strict=True)
        ]

    def violation(self) -> Violation:
        """The worst violation that any part finds."""
        checks = [
            interface_check(self.parts[0].net, self.interface_flows, self._interface_overloads)
        ]
        for part, seen in zip(self.parts, self.seen, strict=True):
            checks += dc_checks(part.net, part.own, part.point, seen.flows, seen.slope)
            if seen.after is not None:
                checks.append(outage_check(part, seen.after, self._outage_price is not None))
        if not all(each_splits(loaded, skipped, self.comm) for loaded, skipped in self._states):
            return Violation(np.inf, "security against an outage that was skipped")
        return worst_of_all(self.comm, worst(checks))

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
                storage_cost(net, point.charge, point.discharge),
                penalties * costs.SHED_PRICE * net.base_mva * np.abs(point.shed),
                np.where(penalties & (point.overload != 0), prices, 0.0) * point.overload,
            ):
                sums += terms.sum(), np.abs(terms).sum()
        cost, size = self._hours * self.comm.about("the cost").sum(sums)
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
        gap, paid = self._hours * self.comm.about("the duality gap").sum(np.array([gap, paid]))
        dearest = self.comm.about("the highest price").largest(dearest)
        error = self._worst_imbalance(priced)
        if not error.size <= tolerance * dearest:
            off = error.size / self.parts[0].net.base_mva
            return f"{error.where} is {off:.2e} $/MWh from what its neighbours' imply"
        if not gap <= tolerance * max(cost_size, paid, dearest):
            return f"its prices leave a duality gap of {gap:.3g}"
        return ""

    def _worst_imbalance(self, priced: list[Priced]) -> Violation:
        """The largest error of a price beside its neighbours'."""
        found, told = [], []
        sums = [each.imbalance() for each in priced]
        for part, (errors, sizes) in zip(self.parts, sums, strict=True):
            told.append((part.net.buses.id[~part.own], errors[~part.own], sizes[~part.own]))
        told = self.comm.about("the prices' errors at the border").gather(told)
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
            found.append(("the price at bus", by_bus, part.net.buses.label))
        return worst_of_all(self.comm, worst(found))


def outage_check(part: Part, after: After, is_summed: bool) -> Check:
    """The emergency ratings, widened by the overloads that were paid for."""
    net, point, periods = part.net, part.point, after.flow.shape[1]
    rating = net.by_period("branches", "emergency")
    rated = np.isfinite(rating) & in_service(net)
    beyond = after.excess if is_summed else after.flow - np.where(rated, rating, 0)
    paid = (point.outage_overload if is_summed else point.overload)[: len(net.branches)]
    beyond = np.where(rated, beyond, -np.inf) - paid

    def label(position: int) -> str:
        row, period = divmod(position, periods)
        when = f" in period {period + 1}" * (periods > 1)
        return f"{net.branch_label(row)} after the loss of branch {after.lost[row, period]}{when}"

    return "emergency rating of", beyond.ravel(), label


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
