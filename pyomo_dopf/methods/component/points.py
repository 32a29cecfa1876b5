"""From an operating point to the links' values and prices, and back."""

from dataclasses import replace

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import State
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.ac.admittance import branch_admittances, end_flows
from pyomo_dopf.grid.ac.operating_point import OperatingPoint
from pyomo_dopf.grid.costs import WIDE
from pyomo_dopf.grid.network import Network
from pyomo_dopf.methods.component.splitting import Start
from pyomo_dopf.models.forms.components.arrays import (
    ANGLE,
    QUANTITIES,
    REACTIVE,
    REAL,
    VOLTAGE,
    Components,
)
from pyomo_dopf.models.forms.components.links import link_values
from pyomo_dopf.results.ac_error import point_of
from pyomo_dopf.results.result import Result


def _power_prices(parts: Components, real: Floats | float, reactive: Floats | float) -> Floats:
    """The links' multipliers when power has these prices at the buses."""
    at_node, count = np.zeros((len(parts.nodes), QUANTITIES)), len(parts.net.buses)
    at_node[:count, REAL], at_node[:count, REACTIVE] = real, reactive
    return parts.share * at_node.ravel()[parts.slot]


def flat_start(parts: Components, price: float, weight: Floats) -> Start:
    """No flows, flat voltages, and one price for real power everywhere."""
    values = link_values(parts, OperatingPoint.flat(parts.net), flowing=False)
    return Start(values, _power_prices(parts, price, 0.0), weight)


def paper_start(parts: Components, rho_pq: float, rho_va: float) -> Start:
    """Line 1 of the paper's Algorithm 1: outputs midway between their bounds, and no prices."""
    units, flat = parts.net.generators, OperatingPoint.flat(parts.net)
    bounds = np.clip([[units.pmin, units.pmax], [units.qmin, units.qmax]], -WIDE, WIDE)
    pg, qg = bounds.mean(axis=1)
    point = replace(flat, vm=np.ones(len(flat.vm)), pg=pg, qg=qg)
    weight = np.where(parts.share != 0, float(rho_pq), float(rho_va))
    return Start(link_values(parts, point, flowing=False), np.zeros(len(parts)), weight)


def resumed(parts: Components, state: State, cold: Start) -> Start | None:
    """The start at an earlier solve's links, if they are of these components."""
    kept = state.get("links" if parts.squared else "paper_links")
    if kept is None or kept.shape != (3, len(parts)):
        return None
    return Start(kept[0], kept[1], kept[2] if parts.squared else cold.weight)


def start_from(parts: Components, net: Network, earlier: Result, cold: Start) -> Start:
    """The start at an earlier result: its own links if it has them, else its point and prices."""
    if start := resumed(parts, earlier.state, cold):
        return start
    point = point_of(net, earlier.tables)

    def column(table: str, name: str) -> Floats:
        live = net.live[table]
        given = earlier.tables[table].get(name, np.zeros(len(live)))
        return np.nan_to_num(given[live]) * net.base_mva

    values = link_values(parts, point)
    if not column("buses", "lmp").any():
        return replace(cold, values=values)
    prices = _power_prices(parts, column("buses", "lmp"), column("buses", "lmp_q"))
    _price_voltages(parts, point, np.abs(column("branches", "price")), prices)
    return Start(values, prices, cold.weight)


def _price_voltages(
    parts: Components, point: OperatingPoint, rating: Floats, prices: Floats
) -> None:
    """Give the lines' voltage and angle links the prices at which the lines would stay put."""
    lines, links = parts.net.branches, parts.links["line"].T
    y, power = branch_admittances(lines), np.array(end_flows(lines, point.voltage))
    size = point.vm[[lines.from_bus, lines.to_bus]]
    own = np.conj([y.ff, y.tt]) * size**2
    paid = prices[links[REAL::QUANTITIES]] + 1j * prices[links[REACTIVE::QUANTITIES]]
    fuller = np.abs(power).argmax(axis=0) == np.arange(2)[:, None]
    paid += fuller * rating * np.exp(1j * np.angle(power))
    mutual = np.conj(paid) * (power - own)
    by_size = (2 * (np.conj(paid) * own).real + mutual.real.sum(axis=0)) / size
    prices[links[VOLTAGE::QUANTITIES]] = -by_size / (2 * size if parts.squared else 1)
    by_angle = mutual[1].imag - mutual[0].imag
    prices[links[ANGLE::QUANTITIES]] = -by_angle, by_angle


def turn_to_references(parts: Components, nodes: Floats, *links: Floats) -> None:
    """Turn each island's angles, in place, so that its reference bus has none.

    No bus holds the reference while the agents iterate: only differences matter.
    """
    island = topology.islands(parts.net)
    turn = nodes[topology.references(parts.net, island), ANGLE][island]
    nodes[: len(turn), ANGLE] -= turn
    angles = parts.slot % QUANTITIES == ANGLE
    for values in links:
        values[angles] -= turn[parts.slot[angles] // QUANTITIES]
