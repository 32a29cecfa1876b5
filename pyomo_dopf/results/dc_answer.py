"""From a DC point to its tables and its verification."""

import numpy as np
from numpy.typing import NDArray

from pyomo_dopf.grid import costs
from pyomo_dopf.grid.dc.point import DcPoint
from pyomo_dopf.grid.network import Network
from pyomo_dopf.results.tables import Tables, element_tables
from pyomo_dopf.results.verify_dc import branch_flows, dc_checks, interface_check, interface_flows
from pyomo_dopf.results.violation import Violation, worst


def dc_violation(net: Network, convention: str, point: DcPoint) -> Violation:
    """The worst violation at a point over `net.active`."""
    net = net.active
    sums = interface_flows(net, branch_flows(net, convention, point.va)[0])
    last = interface_check(net, sums, point.overload[len(net.branches) :])
    return worst([*dc_checks(net, convention, point), last])


def dc_tables(
    net: Network, convention: str, point: DcPoint, area: NDArray[np.generic] | None = None
) -> Tables:
    """The tables of a point over `net.active`; `area` labels those buses."""
    active, base = net.active, net.base_mva
    lines, dc, count = active.branches, active.dc_lines, len(active.branches)
    flows = branch_flows(active, convention, point.va)[0]
    outputs = zip(active.generators.cost, point.pg.tolist(), strict=True)
    tables = element_tables(
        net,
        buses={
            "area": active.buses.area if area is None else area,
            "pd": base * active.buses.pd,
            "shed": base * point.shed,
            "va": np.degrees(point.va),
            "lmp": point.price / base,
        },
        generators={
            "pg": base * point.pg,
            "cost": np.array([costs.evaluate(*output) for output in outputs], dtype=float),
        },
        branches={
            "pf": base * flows,
            "pt": -base * flows,
            "rating": base * lines.rate_a,
            "loading": np.abs(flows) / lines.rate_a,
            "overload": base * point.overload[:count],
            "price": np.abs(point.limit_price[:count]) / base,
        },
        dc_lines={
            "pf": base * point.dc_p,
            "pt": base * (dc.loss0 + (dc.loss1 - 1) * point.dc_p),
        },
    )
    if len(active.interfaces):
        tables["interfaces"] = {
            "interface": active.interfaces.id,
            "name": active.interfaces.name,
            "pf": base * interface_flows(active, flows),
            "overload": base * point.overload[count:],
            "price": np.abs(point.limit_price[count:]) / base,
        }
    return tables
