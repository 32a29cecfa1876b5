"""Judge any dispatch by an AC power flow."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, excess, largest
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.ac.admittance import series_admittance
from pyomo_dopf.grid.ac.operating_point import OperatingPoint
from pyomo_dopf.grid.ac.power_flow import power_flow, stored_dispatch
from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.sparse_lu import SparseLu
from pyomo_dopf.results.result import Result
from pyomo_dopf.results.tables import Tables, element_tables
from pyomo_dopf.results.verify_ac import branch_power, verify_ac

# Where each array of an operating point stands in a result, and its sign there.
_POWERS = {
    "pg": ("generators", "pg", 1),
    "qg": ("generators", "qg", 1),
    "dc_p": ("dc_lines", "pf", 1),
    "dc_q_from": ("dc_lines", "qf", -1),
    "dc_q_to": ("dc_lines", "qt", -1),
    "p_shed": ("buses", "shed", 1),
    "q_shed": ("buses", "q_shed", 1),
    "injected": ("buses", "injected", 1),
}


@dataclass(frozen=True, eq=False)
class AcError:
    """What an AC power flow makes of a dispatch. The figures are NaN unless it `converged`.

    Attributes:
        slack_mw: The real power needed beyond the dispatch.
        flow_error_mw: The largest error of a from-end real flow.
        mean_flow_error_mw: The mean of those errors.
        median_flow_error_mw: Their median.
        voltage_error: The largest error of a voltage, in per unit; NaN for a DC result.
        max_loading: The largest true flow as a share of its rating.
        voltage_excess: How far the worst true voltage is outside its bounds, in per unit.
        max_violation: The worst violation of any AC limit, in per unit.
        worst: Its rule and element.
        tables: The true `vm_ac` of the buses, and `pf_ac` and `loading_ac` of the branches.
    """

    converged: bool
    slack_mw: float = np.nan
    flow_error_mw: float = np.nan
    mean_flow_error_mw: float = np.nan
    median_flow_error_mw: float = np.nan
    voltage_error: float = np.nan
    max_loading: float = np.nan
    voltage_excess: float = np.nan
    max_violation: float = np.nan
    worst: str = ""
    tables: Tables = field(default_factory=dict, repr=False)

    def summary(self) -> dict[str, Any]:
        """The figures by name."""
        return {name: figure for name, figure in vars(self).items() if name != "tables"}


def ac_error(
    result: Result,
    network: Network | None = None,
    *,
    reactive_limits: bool = False,
    distributed_slack: bool = False,
) -> AcError:
    """Run an AC power flow of a result's dispatch, and compare the result with it.

    Generators hold their real outputs, and the result's voltages; for a DC result, the case's
    set points. The options are those of `power_flow`. A loaded result needs its network.
    """
    net = network or result.network
    if net is None:
        raise InputError("this result does not hold its network: pass it to ac_error")
    require_point(result, net, "the result")
    options = {"reactive_limits": reactive_limits, "distributed_slack": distributed_slack}
    return error_of(net, result.tables, None, **options)


def require_point(result: Result, net: Network, role: str) -> None:
    """Refuse a result that has no dispatch, or one for another network."""
    if result.over_time:
        raise InputError(f"{role} is over several periods, so it has no one operating point")
    if "pg" not in result.tables.get("generators", {}):
        raise InputError(f"{role} has no dispatch: its status is {result.status}")
    same_rows = all(
        np.array_equal(result.tables[name]["in_service"], net.live[name])
        for name in net.live
        if name in result.tables and name != "storage"
    )
    if "storage" in result.tables:
        same_rows &= np.array_equal(result.tables["storage"]["storage"], net.active.storage.id)
    if result.fingerprint not in ("", net.fingerprint) or not same_rows:
        raise InputError(f"{role} is for another network ({result.case}), not for {net.name}")


def solved_network(net: Network, tables: Tables) -> Network:
    """The network in service, with the demand that a result's tables were solved for."""
    active, table = net.active, tables["buses"]
    demand: dict[str, Any] = {
        k: table[k][net.live["buses"]] / net.base_mva for k in ("pd", "qd") if k in table
    }
    return replace(active, buses=replace(active.buses, **demand))


def point_of(net: Network, tables: Tables) -> OperatingPoint:
    """The operating point in a result's tables; what they lack is as the case stores it."""
    given = {
        name: sign * tables[table][column][net.live[table]] / net.base_mva
        for name, (table, column, sign) in _POWERS.items()
        if column in tables.get(table, {})
    }
    # This table has only the stores in service.
    stores = tables.get("storage", {})
    given |= {
        k: stores[k] / net.base_mva for k in ("ps", "qs", "charge", "discharge") if k in stores
    }
    buses, live = tables["buses"], net.live["buses"]
    vm = buses["vm"][live] if "vm" in buses else stored_dispatch(net).vm
    va = np.radians(buses["va"][live]) if "va" in buses else _fitted_angles(net, tables)
    return OperatingPoint.of(net, vm=vm, va=va, **given)


def _fitted_angles(net: Network, tables: Tables) -> Floats:
    """The bus angles nearest to a relaxation's branch angles, which need not close a loop."""
    active, across = net.active, np.radians(tables["branches"]["angle"][net.live["branches"]])
    ends, held = topology.incidence(active), np.zeros(len(active.buses))
    held[topology.references(active, topology.islands(active))] = 1.0
    weighted = ends.T * np.abs(series_admittance(active.branches))
    matrix = sparse.csc_array(weighted @ ends + sparse.diags_array(held))
    return SparseLu(matrix, 0.0).solve(weighted @ across)


def error_of(
    net: Network, tables: Tables, held: OperatingPoint | None = None, **options: bool
) -> AcError:
    """`ac_error` of a result's tables. If they have no voltages, `held` may give the set points."""
    active, base, claimed = solved_network(net, tables), net.base_mva, point_of(net, tables)
    if held is not None and "vm" not in tables["buses"]:
        real = ("va", "pg", "dc_p", "p_shed", "injected")
        claimed = replace(held, **{name: getattr(claimed, name) for name in real})
    flow = power_flow(active, claimed, **options)
    if not flow.converged:
        return AcError(converged=False)
    true = flow.point
    start, end = branch_power(active, true.vm, true.va)
    loading = np.maximum(np.abs(start), np.abs(end)) / active.branches.rate_a
    errors = np.abs(base * start.real - tables["branches"]["pf"][net.live["branches"]])
    violation = verify_ac(active, true)
    return AcError(
        converged=True,
        slack_mw=base * float(flow.slack.sum()),
        flow_error_mw=largest(errors),
        mean_flow_error_mw=float(errors.mean()) if len(errors) else 0.0,
        median_flow_error_mw=float(np.median(errors)) if len(errors) else 0.0,
        voltage_error=largest(np.abs(true.vm - claimed.vm)) if "vm" in tables["buses"] else np.nan,
        max_loading=largest(loading),
        voltage_excess=largest(excess(true.vm, active.buses.vmin, active.buses.vmax)),
        max_violation=violation.size,
        worst=violation.where,
        tables=element_tables(
            net,
            buses={"vm_ac": true.vm},
            branches={"pf_ac": base * start.real, "loading_ac": loading},
        ),
    )
