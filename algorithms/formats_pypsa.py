"""Our reading of PyPSA's networks, against its own optimisation and AC power flow.

python algorithms/formats_pypsa.py [FOLDER or FILE.nc ...] [--random 40]

What a given network has that is refused (extendable capacities, cyclic storage, inflows and global
constraints) is taken out for both sides.
"""

import argparse
import logging
import tempfile
import warnings

import numpy as np
import pandas as pd
import pypsa

import pyomo_dopf as dopf
from pyomo_dopf.grid.ac.power_flow import power_flow


def random_network(seed):
    """A meshed grid with one of everything that is read, over one or four snapshots."""
    draw, n = np.random.default_rng(seed), pypsa.Network()
    periods = 4 if seed % 4 else 1
    n.set_snapshots(pd.date_range("2030-01-01", periods=periods, freq="h"))
    n.snapshot_weightings = n.snapshot_weightings * draw.choice([0.5, 1, 3])
    n.snapshot_weightings["objective"] *= draw.choice([1, 2])

    def series(low, high):
        return pd.Series(draw.uniform(low, high, periods), n.snapshots)

    n.add("Bus", ["a", "b", "007", "d"], v_nom=380)
    n.add("Bus", ["e", "f"], v_nom=110)
    n.add("Bus", ["+", "-", "0"], v_nom=200, carrier="DC")
    for k, ends in enumerate([("a", "b"), ("b", "007"), ("007", "d"), ("d", "a"), ("a", "007")]):
        own = {"x": draw.uniform(10, 40), "r": 2, "b": 1e-4}
        typed = {"type": "Al/St 240/40 4-bundle 380.0", "length": 90, "num_parallel": 2}
        limits = {
            "s_nom": draw.uniform(60, 150),
            "s_max_pu": 0.8,
            "active": k != 4 or seed % 2 == 0,
        }
        n.add("Line", f"l{k}", bus0=ends[0], bus1=ends[1], **(own if k else typed), **limits)
    n.add("Line", "low", bus0="e", bus1="f", x=9, r=1, s_nom=50, v_ang_max=draw.uniform(0.5, 3))
    for a, b in (("+", "-"), ("-", "0"), ("0", "+")):
        n.add("Line", a + b, bus0=a, bus1=b, r=draw.uniform(1, 3), s_nom=12)
    n.add("Transformer", "t0", bus0="b", bus1="e", type="160 MVA 380/110 kV", tap_position=2)
    n.add(
        *("Transformer", "t1"),
        **{"bus0": "d", "bus1": "f", "x": 0.1, "r": 0.01, "b": -0.002, "s_nom": 60},
        tap_ratio=draw.uniform(0.95, 1.05),
        tap_side=int(draw.integers(2)),
        phase_shift=draw.uniform(-2, 2),
        model=str(draw.choice(["t", "pi"])),
    )
    n.add("Link", "in", bus0="a", bus1="+", p_nom=40, efficiency=0.95, marginal_cost=1)
    n.add("Link", "out", bus0="0", bus1="f", p_nom=30, p_min_pu=-1)
    n.add("ShuntImpedance", "c", bus="e", b=4e-4)
    for bus in ("b", "007", "d", "e", "f"):
        n.add("Load", bus, bus=bus, p_set=series(20, 70), q_set=5)
        n.add("Generator", f"peak {bus}", bus=bus, p_nom=90, marginal_cost=draw.uniform(60, 99))
    n.add("Load", "idle", bus="a", p_set=500, active=False)
    ramps = {"ramp_limit_up": 0.05, "ramp_limit_down": 0.08, "p_init": 120}
    n.add(
        "Generator",
        "coal",
        bus="a",
        p_nom=300,
        marginal_cost=series(10, 40),
        control="Slack",
        **ramps,
    )
    n.add("Generator", "wind", bus="007", p_nom=150, p_max_pu=series(0, 1), p_min_pu=0)
    curved = {"marginal_cost": 30, "marginal_cost_quadratic": 0.1 * (seed % 2)}
    n.add("Generator", "gas", bus="d", p_nom=80, p_min_pu=0.1, control="PV", **curved)
    n.add("Generator", "pump", bus="b", p_nom=20, sign=-1, marginal_cost=-50)
    n.add("Generator", "mill", bus="e", p_nom=20, p_set=series(0, 9), marginal_cost=99)
    n.add(
        *("StorageUnit", "battery"),
        **{"bus": "f", "p_nom": 20, "max_hours": 2, "p_min_pu": -0.7, "marginal_cost": 2},
        **{"efficiency_store": 0.9, "efficiency_dispatch": 0.85, "standing_loss": 0.02},
        state_of_charge_initial=10,
    )
    held = {"e_nom": 50, "e_initial": 20, "e_min_pu": 0.1, "e_max_pu": 0.9, "standing_loss": 0.01}
    n.add("Store", "tank", bus="007", marginal_cost=3, **held)
    return n


def as_dispatch(n):
    """The network with its capacities optimised and then fixed."""
    n.remove("GlobalConstraint", n.global_constraints.index)
    n.storage_units["cyclic_state_of_charge"], n.stores["e_cyclic"] = False, False
    n.storage_units["inflow"] = 0.0
    for key in ("inflow", "state_of_charge_set"):
        n.storage_units_t[key] = n.storage_units_t[key].iloc[:, :0]
    if n.generators.p_nom_extendable.any():
        n.optimize(log_to_console=False)
        n.optimize.fix_optimal_capacities()
    return n


def cost_error(n):
    """The greater relative difference of the cost, read live and from an exported folder."""
    with tempfile.TemporaryDirectory() as folder:
        n.export_to_csv_folder(folder)
        results = [dopf.solve(dopf.read(case), "btheta") for case in (n, folder)]
    if n.optimize(log_to_console=False)[0] != "ok":
        return 0.0 if all(each.status == "infeasible" for each in results) else np.inf
    # The cost of a single period is by the hour.
    cost = n.objective / (1 if len(n.snapshots) > 1 else results[0].network.period_hours)
    return max(abs(each.objective / cost - 1) if each.solved else np.inf for each in results)


def ac_voltage_error(n):
    """The greatest difference of a voltage in the first snapshot's power flow, with no links."""
    direct = n.buses.index[n.buses.carrier == "DC"]
    n.remove("Link", n.links.index)
    n.remove("Line", n.lines.index[n.lines.bus0.isin(direct)])
    n.remove("Bus", direct)
    n.remove("Load", n.loads.index[~n.loads.active])
    n.generators[["p_set", "p_min_pu", "p_init"]] = 0.0, 0.0, np.nan
    flow = power_flow(dopf.read(n))
    n.pf(n.snapshots[:1], x_tol=1e-10)
    return np.abs(flow.point.vm - n.buses_t.v_mag_pu.iloc[0][n.buses.index].to_numpy()).max()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("networks", nargs="*")
    parser.add_argument("--random", type=int, default=40, metavar="N")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    print("| Network | Cost | AC voltages |\n|---|--:|--:|")
    for path in args.networks:
        try:
            cell = f"{cost_error(as_dispatch(pypsa.Network(path))):.0e}"
        except dopf.InputError as error:
            cell = f"refused: {error}"
        print(f"| {path} | {cell} | |", flush=True)
    for seed in range(args.random):
        errors = cost_error(random_network(seed)), ac_voltage_error(random_network(seed))
        print(f"| {seed} | {errors[0]:.0e} | {errors[1]:.0e} |", flush=True)


if __name__ == "__main__":
    main()
