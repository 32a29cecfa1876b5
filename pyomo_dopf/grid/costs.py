"""Cost curves: what a method can take, and the price that they imply without a network."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats, power_of_two
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.network import Cost, Network, PiecewiseCost, PolynomialCost

SHED_PRICE = 10_000.0
"""With soft limits, the $/MWh of demand that is not served, and of a surplus that is spilled."""
OVERLOAD_PRICE = 2_000.0
"""With soft limits, the $/MWh of flow past a limit that has no penalty of its own."""
# Published curves are rounded, so their slopes may dip by about this share and still be convex.
SLOPE_ROUNDING = 1e-4
# Bounds this wide, in per unit, stand in for infinite ones when only a scale is wanted.
WIDE = 1e4


def overload_prices(net: Network, soft_limits: bool) -> Floats:
    """$/h for a per-unit past the limits of each branch, then each interface; infinite if hard."""
    own = np.append(net.branches.penalty, net.interfaces.penalty)
    return net.base_mva * np.where(np.isinf(own) & soft_limits, OVERLOAD_PRICE, own)


def slopes(cost: PiecewiseCost) -> Floats:
    """The marginal cost of each segment."""
    return np.diff(cost.cost) / np.diff(cost.power)


def evaluate(cost: Cost | None, power: float) -> float:
    """$/h at a power in per unit."""
    if cost is None:
        return 0.0
    if isinstance(cost, PolynomialCost):
        return sum(c * power**k for k, c in enumerate(cost.coefficients) if c)
    k = min(max(int(np.searchsorted(cost.power, power)) - 1, 0), len(cost.power) - 2)
    return float(cost.cost[k] + slopes(cost)[k] * (power - cost.power[k]))


def quadratic(cost: PolynomialCost) -> tuple[float, float, float]:
    """The constant, linear and quadratic coefficients."""
    c0, c1, c2, *_ = (*cost.coefficients, 0.0, 0.0, 0.0)
    return c0, c1, c2


def _flaw(cost: Cost, any_polynomial: bool) -> str:
    if isinstance(cost, PiecewiseCost):
        if len(cost.power) < 2 or np.any(np.diff(cost.power) <= 0):
            return "a piecewise-linear cost whose points do not increase in power"
        rising = slopes(cost)
        if np.any(np.diff(rising) < -SLOPE_ROUNDING * np.max(np.abs(rising))):
            return "a piecewise-linear cost that is not convex"
    elif not any_polynomial:
        if any(cost.coefficients[3:]):
            return f"a polynomial cost of degree {np.flatnonzero(cost.coefficients)[-1]}"
        if quadratic(cost)[2] < 0:
            return "a concave cost (a negative quadratic coefficient)"
    return ""


def require_costs(net: Network, any_polynomial: bool = False) -> None:
    """Refuse, naming the element, costs other than convex quadratic or piecewise-linear ones."""
    for kind, table in (("generator", net.active.generators), ("DC line", net.active.dc_lines)):
        curves: Iterable[tuple[int, Any]] = enumerate(table.cost)
        if kind == "generator" and (horizon := net.active.horizon):
            # Most curves stay the same from period to period.
            rows = enumerate(horizon.cost.tolist())
            curves = {(row, id(c)): (row, c) for row, each in rows for c in each}.values()
        for row, cost in curves:
            if cost is None:
                flaw = "no cost (gencost is missing; see --costs)" if kind == "generator" else ""
            else:
                flaw = _flaw(cost, any_polynomial)
            if flaw:
                raise InputError(
                    f"{net.name}: {kind} {table.label(row)} has {flaw}, "
                    "which this method cannot take"
                )


@dataclass(frozen=True)
class _Offers:
    """Stretches of output, over each of which the marginal cost rises linearly."""

    width: Floats
    first_price: Floats
    last_price: Floats

    def supply(self, price: float) -> float:
        rise = np.maximum(self.last_price - self.first_price, 1e-12)
        return float(self.width @ np.clip((price - self.first_price) / rise, 0, 1))


def _slope(cost: PolynomialCost, power: float) -> float:
    return sum(k * c * power ** (k - 1) for k, c in enumerate(cost.coefficients) if k and c)


def _offers(net: Network) -> _Offers:
    units = net.generators
    stretches: list[tuple[float, float, float]] = []
    bounds = np.clip([units.pmin, units.pmax], -WIDE, WIDE).tolist()
    for cost, low, high in zip(units.cost, *bounds, strict=True):
        if isinstance(cost, PiecewiseCost):
            edges = np.clip([low, *cost.power[1:-1], high], low, high)
            stretches += zip(np.diff(edges), slopes(cost), slopes(cost), strict=True)
        elif cost is not None:
            stretches.append((high - low, _slope(cost, low), _slope(cost, high)))
    return _Offers(*np.array(stretches).reshape(-1, 3).T)


def marginal_price(nets: list[Network], comm: Communicator = SERIAL) -> float:
    """The size, in $/h a per-unit, of the price that clears supply and demand with no network.

    `nets` are this process's areas, or the one whole network. Bisection finds the price from
    one sum over the areas a step, which private areas do without. It is a scale for costs, so it
    is always positive.
    """
    if comm.private:
        return _median_of_own_prices(nets, comm)
    return _clearing_price([net.active for net in nets], comm) or 1.0


def _clearing_price(active: list[Network], comm: Communicator) -> float:
    offers = [_offers(net) for net in active]
    wanted = comm.about("the total demand").total(
        sum(
            (net.buses.pd + net.buses.gs).sum() - np.maximum(net.generators.pmin, -WIDE).sum()
            for net in active
        )
    )
    dearest = comm.about("the highest marginal cost").largest(
        max((np.abs([o.first_price, o.last_price]).max(initial=0.0) for o in offers), default=0.0)
    )
    low, high = -dearest, dearest
    for _ in range(24):
        middle = (low + high) / 2
        supply = sum(offer.supply(middle) for offer in offers)
        if comm.about("the supply at a trial price").total(supply) < wanted:
            low = middle
        else:
            high = middle
    # Where free generation covers the load, congestion will still call on the rest.
    return max(abs(high), 1e-3 * dearest)


def _median_of_own_prices(nets: list[Network], comm: Communicator) -> float:
    """Each area clears its own demand, and tells that price only to a power of two."""
    prices = power_of_two(np.array([_clearing_price([net.active], SERIAL) for net in nets]))
    told = np.array(
        comm.about("a typical price, to a power of two").gather(prices[prices > 0].tolist())
    )
    # Rounding down has cost a factor √2 on average.
    return float(np.sqrt(2) * np.median(told)) if len(told) else 1.0
