"""Our reading of pandapower's networks, against its own power flows and DC OPF.

python algorithms/formats_pandapower.py [--networks case30 ...] [--random 40]
"""

import argparse
import copy
import inspect
import logging
import warnings
from dataclasses import replace

import numpy as np
import pandapower as pp
from pandapower import networks
from scipy.sparse.linalg import spsolve

import pyomo_dopf as dopf
from pyomo_dopf.grid.ac.power_flow import power_flow
from pyomo_dopf.grid.dc.approximation import DcGrid

FLOWS = {"line": "p_from_mw", "trafo": "p_hv_mw", "impedance": "p_from_mw", "trafo3w": "p_hv_mw"}


def shipped():
    """The networks that need no argument."""
    for name, make in inspect.getmembers(networks, inspect.isfunction):
        needs = [
            each
            for each in inspect.signature(make).parameters.values()
            if each.default is each.empty and each.kind != each.VAR_KEYWORD
        ]
        if make.__module__.startswith("pandapower.networks") and not needs:
            yield name


def random_network(seed):
    """A meshed grid with one of nearly everything, and indices that are not positions."""
    draw = np.random.default_rng(seed)
    net = pp.create_empty_network(sn_mva=float(draw.choice([1, 100])), f_hz=60)
    volts = {"min_vm_pu": 0.8, "max_vm_pu": 1.2}
    high = [pp.create_bus(net, 110, index=3 * k + 5, **volts) for k in (2, 0, 1, 4, 3)]
    mid, low, twin, far, dead = (pp.create_bus(net, kv, **volts) for kv in (20, 10, 20, 20, 20))
    for k, (a, b) in enumerate([(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (0, 2), (1, 3)]):
        ends, circuits = (high[a], high[b]), int(draw.integers(1, 3))
        limit = {"max_loading_percent": draw.uniform(30, 90), "df": draw.uniform(0.8, 1)}
        kind = "149-AL1/24-ST1A 110.0"
        pp.create_line(
            net, *ends, draw.uniform(5, 40), kind, parallel=circuits, index=9 - k, **limit
        )
    pp.create_switch(net, high[1], 3, "l", closed=bool(draw.integers(2)))
    pp.create_switch(net, mid, twin, "b", z_ohm=0.0)
    pp.create_impedance(net, twin, far, 0.01, 0.05, 40, bf_pu=0.01, bt_pu=0.03)
    pp.create_line(net, far, dead, 1, "NA2XS2Y 1x240 RM/25 12/20 kV", in_service=False)
    for bus in high[1:3]:
        pp.create_transformer_from_parameters(
            *(net, bus, mid, 40, 110, draw.uniform(20, 21), 0.3, 12, 0, 0.1),
            tap_side=str(draw.choice(["hv", "lv"])),
            tap_changer_type=str(draw.choice(["Ratio", "Symmetrical"])),
            **{"tap_neutral": 0, "tap_pos": int(draw.integers(-2, 3)), "tap_step_percent": 1.5},
            tap_step_degree=draw.choice([0, 60]),
            shift_degree=draw.uniform(-1, 1),
            max_loading_percent=100,
        )
    pp.create_transformer3w_from_parameters(
        *(net, high[3], twin, low, 110, 20, 10, 60, 40, 25, 10, 11, 12, 0.3, 0.3, 0.3, 0, 0.1),
        **{"tap_side": "mv", "tap_neutral": 0, "tap_pos": 1, "tap_step_percent": 1.2},
        tap_changer_type="Ratio",
        tap_at_star_point=bool(draw.integers(2)),
        max_loading_percent=100,
    )
    for bus in (*high[1:], far, low, dead):
        pp.create_load(net, bus, draw.uniform(5, 15), 2, scaling=draw.uniform(0.5, 1.2))
    pp.create_sgen(net, twin, 3, 1)
    pp.create_shunt(net, mid, -2, 0.1, step=2, max_step=2)
    pp.create_ward(net, high[2], 2, 1, 1, 0.5)
    pp.create_xward(net, high[4], 2, 1, 1, 0.5, 0.5, 20, 1.0)
    pp.create_motor(net, low, 0.5, 0.9)
    limits = {"min_p_mw": 0, "max_p_mw": 30, "min_q_mvar": -30, "max_q_mvar": 30}
    own = limits | {"controllable": True}
    # With other indices than positions, pandapower gives a DC line's cost to something else.
    pp.create_gen(net, high[3], 5, in_service=False, **own)
    pp.create_gen(net, high[3], 4, **limits, controllable=False)
    priced = {
        "ext_grid": pp.create_ext_grid(net, high[0], min_p_mw=-50, max_p_mw=200),
        "gen": pp.create_gen(net, high[2], 10, **own),
        "sgen": pp.create_sgen(net, far, 2, **own),
        "load": pp.create_load(net, high[4], 2, **own),
        "storage": pp.create_storage(net, mid, 1, 10, **own | {"min_p_mw": -5, "max_p_mw": 5}),
        "dcline": pp.create_dcline(
            *(net, high[0], high[3], draw.choice([-3, 3]), 0, 0, 1, 1), max_p_mw=20
        ),
    }
    for kind, element in priced.items():
        price = {"load": -1, "storage": -1, "dcline": 0.02}.get(kind, 1) * draw.uniform(10, 50)
        if kind not in ("gen", "sgen"):
            pp.create_poly_cost(net, element, kind, price)
        elif seed % 2:
            pp.create_pwl_cost(net, element, kind, [[0, 12, price], [12, 30, 1.5 * price]])
        else:
            pp.create_poly_cost(net, element, kind, price, cp0_eur=7, cp2_eur_per_mw2=0.3)
    return net


def _as_solved(ours, net):
    """Ours with the outputs of pandapower's last power flow, which may have several slacks."""
    units, base = ours.generators, ours.base_mva
    pg = units.pg.copy()
    for row, (kind, number) in enumerate(map(str.split, units.name)):
        if kind in ("ext_grid", "gen"):
            pg[row] = net[f"res_{kind}"].p_mw[int(number)] / base
    return replace(ours, generators=replace(units, pg=pg)).active


def dc_flow_error(ours, net):
    """The greatest difference of a branch's DC flow, in MW."""
    pp.rundcpp(net)
    ours = _as_solved(ours, net)
    grid, dc = DcGrid.of(ours), ours.dc_lines
    injected = -grid.withdrawal
    np.add.at(injected, ours.generators.bus, ours.generators.pg)
    np.add.at(injected, dc.from_bus, -dc.p)
    np.add.at(injected, dc.to_bus, dc.p * (1 - dc.loss1) - dc.loss0)
    free, angles = np.delete(np.arange(len(injected)), grid.references), np.zeros(len(injected))
    angles[free] = spsolve(grid.laplacian[free][:, free].tocsc(), injected[free])
    flows = dict(zip(ours.branches.name, grid.flows(angles) * ours.base_mva, strict=True))
    return max(
        abs(flows.get(f"{kind} {k}{' hv' * (kind == 'trafo3w')}", 0) - np.nan_to_num(flow))
        for kind, column in FLOWS.items()
        for k, flow in net[f"res_{kind}"][column].items()
    )


def ac_voltage_error(ours, net):
    """The greatest difference of a bus's voltage magnitude, per unit."""
    pp.runpp(net, voltage_depend_loads=False, calculate_voltage_angles=True, numba=False)
    ours = _as_solved(ours, net)
    theirs = net.res_bus.reindex(ours.buses.id)
    # From pandapower's angles, as a flat start does not cross a transformer's vector group.
    angles = np.radians(theirs.va_degree.to_numpy())
    lines = ours.branches
    for here, there, sign in (
        (lines.to_bus, lines.from_bus, -1),
        (lines.from_bus, lines.to_bus, 1),
    ):
        added = np.isnan(angles[here])
        angles[here[added]] = (angles[there] + sign * lines.shift)[added]
    flow = power_flow(replace(ours, buses=replace(ours.buses, va=np.nan_to_num(angles))))
    return np.nanmax(np.abs(flow.point.vm - theirs.vm_pu.to_numpy())) if flow.converged else np.inf


def cost_error(ours, net):
    """The relative difference of the DC OPF's cost."""
    if net.poly_cost.empty and net.pwl_cost.empty:
        return None
    pp.rundcopp(net, PDIPM_COSTTOL=1e-9, PDIPM_COMPTOL=1e-9)
    result = dopf.solve(ours, "ptdf")
    return (
        abs(result.objective - net.res_cost) / max(abs(net.res_cost), 1)
        if result.solved
        else np.inf
    )


def compared(net):
    """The three differences, of the network as read from JSON; None where pandapower has none."""
    from pyomo_dopf.grid.readers.converted.pandapower import from_json

    ours, errors = dopf.read(from_json(pp.to_json(net))), []
    for error in (dc_flow_error, cost_error, ac_voltage_error):
        try:
            errors.append(error(ours, copy.deepcopy(net)))
        except (pp.ppException, KeyError, UserWarning):
            errors.append(None)
    return errors


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--networks", nargs="*", default=list(shipped()))
    parser.add_argument("--random", type=int, default=40, metavar="N")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    print("| Network | DC flows, MW | DC OPF cost | AC voltages |\n|---|--:|--:|--:|")
    for name in [*args.networks, *range(args.random)]:
        net = random_network(name) if isinstance(name, int) else getattr(networks, name)()
        if not isinstance(net, pp.pandapowerNet):
            continue
        try:
            cells = ["" if error is None else f"{error:.0e}" for error in compared(net)]
        except dopf.InputError as error:
            cells = [f"refused: {error}", "", ""]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
