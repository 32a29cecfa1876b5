"""pandapower networks. Its own converter gives the electrical model; the costs are read here."""

import copy
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from pyomo_dopf.base.errors import InputError, import_extra, listing
from pyomo_dopf.grid.network import ISOLATED, Network
from pyomo_dopf.grid.readers.cells import whole
from pyomo_dopf.grid.readers.converted.draft import INF, Draft, malformed, unlimited
from pyomo_dopf.grid.readers.converted.pandapower_costs import Costs

_REFUSED = ("tcsc", "ssc", "svc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "line_dc")
_UNITS = ("ext_grid", "gen", "sgen", "load", "storage")
_DC_LIMITS = ("max_p_mw", "min_q_from_mvar", "max_q_from_mvar", "min_q_to_mvar", "max_q_to_mvar")
# The converter's number for "no limit" is 1e9.
_NO_LIMIT = 1e8


def from_json(text: str) -> Any:
    """The network that `pandapower.to_json` wrote, in the installed release's format."""
    library = import_extra("pandapower", "pandapower", "reading pandapower's JSON")
    with _quietly("read it"):
        return library.from_json_string(text, convert=True)


@contextmanager
def _quietly(task: str) -> Iterator[None]:
    """pandapower raises errors of every class, and warns of its own use of pandas."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(f"pandapower cannot {task}: {type(error).__name__}: {error}") from None
    finally:
        logger.setLevel(level)


def network_from_pandapower(given: Mapping[str, Any], name: str) -> Network:
    """The Network that pandapower's OPF would solve. A bus's number is its index."""
    import_extra("pandapower", "pandapower", "this network")
    with _quietly("convert it"):
        net: Any = copy.deepcopy(given)
        costs = Costs(net)
    for kind in _REFUSED:
        if kind in net and len(found := _in_service(net, kind)):
            raise InputError(f"{kind} {listing(found.index)}: its kind is not modelled")
    with _quietly("convert it"):
        case = _converted(net)
    draft = Draft(net.sn_mva)
    numbers = _add_buses(draft, net, case)
    _add_branches(draft, net, case["branch"], numbers)
    _add_generators(draft, net, case["gen"], numbers, costs)
    for line in net.dcline.itertuples():
        with malformed(f"dcline {line.Index}"):
            _add_dc_line(
                draft, line, _numbers_of(net, numbers, [line.from_bus, line.to_bus]), costs
            )
    _note_the_rest(draft, net, numbers)
    costs.note(draft)
    _isolate_the_unsupplied(draft)
    return draft.network(name)


def _in_service(net: Any, kind: str) -> Any:
    return net[kind][net[kind]["in_service"].astype(bool)]


def _converted(net: Any) -> Any:
    """The PYPOWER case that `runopp` starts from, with no costs. It changes the network.

    The public `to_ppc` drops the rows out of service, and so the way to tell which row is which.
    """
    from pandapower.auxiliary import _init_runopp_options
    from pandapower.pd2ppc import _pd2ppc

    net.poly_cost, net.pwl_cost = net.poly_cost.iloc[:0], net.pwl_cost.iloc[:0]
    for kind in _UNITS:
        if "controllable" in net[kind]:
            net[kind]["controllable"] = net[kind].controllable.fillna(kind == "gen").astype(bool)
    net.dcline = net.dcline.assign(**{key: np.nan for key in _DC_LIMITS if key not in net.dcline})
    # It fails on those out of service, and takes their indices for positions.
    net.ext_grid = _in_service(net, "ext_grid").rename_axis("number").reset_index()
    # It would hold a fixed generator at its unscaled power.
    net.gen["p_mw"], net.gen["scaling"] = net.gen.p_mw * net.gen.scaling, 1.0
    _init_runopp_options(
        net,
        calculate_voltage_angles=True,
        check_connectivity=False,
        switch_rx_ratio=2,
        delta=0.0,
        init="flat",
        numba=False,
        trafo3w_losses="hv",
    )
    return _pd2ppc(net)[0]


def _numbers_of(net: Any, numbers: list[int], indices: Any) -> list[int]:
    return [numbers[row] for row in net._pd2ppc_lookups["bus"][np.asarray(indices, int)]]


def _add_buses(draft: Draft, net: Any, case: Any) -> list[int]:
    """Returns the number of each row. Buses that closed switches join become the first."""
    table, rows = case["bus"], net._pd2ppc_lookups["bus"][net.bus.index.to_numpy()]
    own: dict[int, Any] = {}
    for row, bus in zip(rows.tolist(), net.bus.itertuples(), strict=True):
        if row in own:
            draft.remark(f"bus {bus.Index} (into {own[row].Index})", "merged by a closed switch")
        own.setdefault(row, bus)
    zones = _zones(net.bus.zone.dropna().unique().tolist())
    ends = case["branch"][:, :2].real.astype(int).tolist()
    # An added bus lies in the zone of one that it is joined to.
    beside = own | {
        a: own[b] for pair in ends for a, b in (pair, pair[::-1]) if a not in own and b in own
    }
    added = 10 ** len(str(net.bus.index.max()))
    used = {row for pair in ends for row in pair}
    numbers = [-1] * len(table)
    for row in [*own, *sorted(used - own.keys())]:
        bus, (_, kind, pd, qd, gs, bs, _, vm, va, kv, _, vmax, vmin) = own.get(row), table[row, :13]
        if bus is None:
            added += 1
            draft.remark(f"bus {added}", "added for a star point, an xward or an open end")
        numbers[row] = added if bus is None else int(bus.Index)
        zone = zones.get(beside[row].zone, 0 if zones else 1) if row in beside else 1
        draft.add(
            "buses",
            id=numbers[row],
            name="" if bus is None or bus.name is None or bus.name != bus.name else str(bus.name),
            # It also takes out a bus with no branch, though a DC line or a generator be there.
            kind=1 if kind == ISOLATED and bus is not None and bus.in_service else int(kind),
            pd=pd,
            qd=qd,
            gs=gs,
            bs=bs,
            vm=vm,
            va=va,
            base_kv=kv,
            area=zone,
            zone=zone,
            vmin=vmin,
            vmax=vmax,
        )
    return numbers


def _zones(labels: list[Any]) -> dict[Any, int]:
    """Whole numbers stay as they are, and other labels are numbered in order."""
    numbers = [whole(str(label)) for label in labels]
    if None in numbers:
        return {label: k for k, label in enumerate(labels, 1)}
    return {label: number or 0 for label, number in zip(labels, numbers, strict=True)}


def _bounds(lower: float, upper: float) -> tuple[float, float]:
    return (lower if lower > -_NO_LIMIT else -INF), (upper if upper < _NO_LIMIT else INF)


def _branch_names(net: Any) -> list[str]:
    names = []
    for kind in net._pd2ppc_lookups["branch"]:
        index = net[kind].index[net._impedance_bb_switches] if kind == "switch" else net[kind].index
        sides = (" hv", " mv", " lv") if kind == "trafo3w" else ("",)
        names += [f"{kind} {number}{side}" for side in sides for number in index]
    return names


def _add_branches(draft: Draft, net: Any, table: Any, numbers: list[int]) -> None:
    from pandapower.pypower import idx_brch as at

    for name, row in zip(_branch_names(net), table.real, strict=True):
        if row[at.BR_STATUS] and (row[at.BR_R_ASYM] or row[at.BR_X_ASYM]):
            raise InputError(f"{name}: an impedance that differs by direction is not modelled")
        start = complex(row[at.BR_G], row[at.BR_B]) / 2
        draft.add_branch(
            (start, start + complex(row[at.BR_G_ASYM], row[at.BR_B_ASYM]) / 2),
            name=name,
            from_bus=numbers[int(row[at.F_BUS])],
            to_bus=numbers[int(row[at.T_BUS])],
            r=row[at.BR_R],
            x=row[at.BR_X],
            rate_a=unlimited(np.nan_to_num(row[at.RATE_A], posinf=INF)),
            tap=row[at.TAP] or 1.0,
            shift=row[at.SHIFT],
            in_service=bool(row[at.BR_STATUS]),
        )
    if any(
        len(net[k]) and "max_loading_percent" not in net[k] for k in ("line", "trafo", "trafo3w")
    ):
        draft.notes.append("branches with no max_loading_percent have no limit, as in its OPF")


def _add_generators(draft: Draft, net: Any, table: Any, numbers: list[int], costs: Costs) -> None:
    for group, (first, last) in net._gen_order.items():
        kind = group.removesuffix("_controllable")
        index = net.ext_grid.number.to_numpy() if kind == "ext_grid" else net[kind].index
        for number, row in zip(index[net._is_elements[group]], table[first:last], strict=True):
            (pmin, pmax), (qmin, qmax) = _bounds(row[9], row[8]), _bounds(row[4], row[3])
            with malformed(f"{kind} {number}"):
                draft.add(
                    "generators",
                    name=f"{kind} {number}",
                    bus=numbers[int(row[0])],
                    pg=row[1],
                    qg=row[2],
                    vg=draft.bus(numbers[int(row[0])])["vm"],
                    pmin=pmin,
                    pmax=pmax,
                    qmin=qmin,
                    qmax=qmax,
                    cost=costs.of(kind, number, "p"),
                    q_cost=costs.of(kind, number, "q"),
                )
            if kind == "storage":
                draft.remark(f"storage {number}", "it is a generator with no limit on energy")


def _add_dc_line(draft: Draft, line: Any, ends: list[int], costs: Costs) -> None:
    """It carries power one way: from its from bus if `p_mw` is positive, else towards it."""
    most = INF if np.isnan(line.max_p_mw) else line.max_p_mw
    kept, label = 1 - line.loss_percent / 100, f"dcline {line.Index}"
    law = {"p": line.p_mw, "pmin": 0.0, "pmax": most, "loss0": line.loss_mw, "loss1": 1 - kept}
    if line.p_mw <= 0:
        law = {
            "p": line.p_mw * kept + line.loss_mw,
            "pmin": line.loss_mw - most * kept,
            "pmax": 0.0,
            "loss0": line.loss_mw / kept,
            "loss1": 1 - 1 / kept,
        }
    else:
        law["pmin"] = line.loss_mw / kept
    for side in ("from", "to"):
        bounds = (getattr(line, f"{bound}_q_{side}_mvar") for bound in ("min", "max"))
        law[f"qmin_{side}"], law[f"qmax_{side}"] = _bounds(*bounds)
    if line.in_service and line.p_mw == 0:
        draft.remark(label, "with a p_mw of 0, it only carries power towards its from bus")
    if line.in_service and (line.loss_mw or line.loss_percent):
        draft.remark(label, "its losses are those of pandapower's power flow, not of its OPF")
    draft.add(
        "dc_lines",
        name=label,
        from_bus=ends[0],
        to_bus=ends[1],
        **law,
        cost=costs.of("dcline", line.Index, "p"),
        in_service=bool(line.in_service),
    )


def _note_the_rest(draft: Draft, net: Any, numbers: list[int]) -> None:
    for kind, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
        for each in _in_service(net, kind).itertuples():
            pd = sign * each.scaling * (each.p_a_mw + each.p_b_mw + each.p_c_mw)
            qd = sign * each.scaling * (each.q_a_mvar + each.q_b_mvar + each.q_c_mvar)
            draft.draw(_numbers_of(net, numbers, [each.bus])[0], pd=pd, qd=qd)
            draft.remark(f"{kind} {each.Index}", "its phases are added up, as in a power flow")
    shares = _in_service(net, "load").filter(regex="^const_").fillna(0)
    for number in shares.index[shares.any(axis=1)]:
        draft.remark(f"load {number}", "it draws constant power at any voltage, as in an OPF")
    for number in _in_service(net, "controller").index:
        draft.remark(f"controller {number}", "it is not run; what it controls stays as it stands")


def _isolate_the_unsupplied(draft: Draft) -> None:
    """pandapower leaves out an island that nothing can supply, with its load."""
    from pyomo_dopf.grid import topology

    buses = draft.rows["buses"]
    on = np.array([bus["kind"] != ISOLATED for bus in buses])
    joins = [*draft.rows["branches"], *draft.rows["dc_lines"]]
    pairs = [(row["from_bus"], row["to_bus"]) for row in joins if row["in_service"]]
    ends = np.array(pairs, int).reshape(-1, 2)
    island = topology.components(len(buses), *ends[on[ends].all(axis=1)].T)
    sources = [
        unit["bus"] for unit in draft.rows["generators"] if unit["name"].startswith(("ext", "gen"))
    ]
    for row in np.flatnonzero(on & ~np.isin(island, island[sources])):
        buses[row]["kind"] = ISOLATED
        draft.remark(f"bus {buses[row]['id']}", "no ext_grid or gen supplies it, so it is left out")
