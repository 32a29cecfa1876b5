"""Small commitment instances for tests."""

from dataclasses import replace

import numpy as np

from pyomo_dopf.grid.commitment.generator import generate
from pyomo_dopf.grid.demo import generate as grid
from pyomo_dopf.grid.readers.egret_elements import series


def secure(instance):
    """The instance with every branch's outage to guard against."""
    return replace(instance, outages=tuple(range(len(instance.net.branches))))


def small(buses=14, seed=2, hours=5, **options):
    """A congested instance with a schedule, free of notes so that it warns of nothing."""
    return replace(generate(grid(buses, seed), hours, seed, **options), notes=())


def halves(instance):
    """Two zones, by bus number."""
    ids = instance.net.buses.id.tolist()
    return {bus: 1 + (2 * row >= len(ids)) for row, bus in enumerate(ids)}


def julia_case():
    """A UnitCommitment.jl case on a triangle, with every kind of element that is modelled."""
    line = {"Susceptance (S)": 10.0, "Normal flow limit (MW)": 90, "Emergency flow limit (MW)": 110}
    thermal = {"Type": "Thermal", "Reserve eligibility": ["r1"]}
    return {
        "Parameters": {"Version": "0.4", "Time horizon (h)": 2, "Time step (min)": 30},
        "Buses": {
            "a": {"Load (MW)": 0},
            "b": {"Load (MW)": 0},
            "c": {"Load (MW)": [80, 100, 150, 90]},
        },
        "Generators": {
            "base": thermal
            | {
                "Bus": "a",
                "Production cost curve (MW)": [50, 100, 200],
                "Production cost curve ($)": [500, 1000, 2500],
                "Ramp up limit (MW)": 40,
                "Initial status (h)": 5,
                "Initial power (MW)": 80,
            },
            "peak": thermal
            | {
                "Bus": "c",
                "Production cost curve (MW)": [20, 80],
                "Production cost curve ($)": [900, 2700],
                "Startup costs ($)": [100, 300],
                "Startup delays (h)": [1, 3],
                "Minimum uptime (h)": 1,
                "Initial status (h)": -2,
                "Initial power (MW)": 0,
            },
            "sun": {
                "Bus": "b",
                "Type": "Profiled",
                "Cost ($/MW)": 0,
                "Maximum power (MW)": [0, 10, 10, 0],
            },
        },
        "Price-sensitive loads": {"mill": {"Bus": "a", "Revenue ($/MW)": 12, "Demand (MW)": 5}},
        "Transmission lines": {
            ends: line | {"Source bus": ends[0], "Target bus": ends[1]}
            for ends in ("ab", "bc", "ac")
        },
        "Reserves": {"r1": {"Type": "spinning", "Amount (MW)": 5}},
        "Contingencies": {"c1": {"Affected lines": ["ac"]}},
    }


def flows_without(net, injections, lost):
    """The DC flows with one branch gone, by a dense solve."""
    lines = net.branches
    b = np.where(np.arange(len(lines)) == lost, 0.0, 1 / (lines.x * lines.tap))
    incidence = np.eye(len(net.buses))[lines.from_bus] - np.eye(len(net.buses))[lines.to_bus]
    shifted = (b * lines.shift)[:, None]
    angles = np.linalg.pinv(incidence.T @ (b[:, None] * incidence)) @ (
        injections + incidence.T @ shifted
    )
    return b[:, None] * (incidence @ angles) - shifted


def thermal(bus, price, low=0.0, high=100.0, idle=0.0, **fields):
    """A generator of Egret's, which is on at the start and as quick as can be."""
    points = [(low, idle + price * low), (high, idle + price * high)]
    quick = ("ramp_up_60min", "ramp_down_60min", "startup_capacity", "shutdown_capacity")
    return {
        "bus": bus,
        "generator_type": "thermal",
        "fuel": "gas",
        "p_min": low,
        "p_max": high,
        "p_cost": {"data_type": "cost_curve", "cost_curve_type": "piecewise", "values": points},
        "min_up_time": 1,
        "min_down_time": 1,
        "initial_status": 5,
        "initial_p_output": max(low, high / 2),
        **dict.fromkeys(quick, high),
        **fields,
    }


def two_towns(generators, load, system=(), **elements):
    """Egret data with the buses a, b and c in a row, and a load by period at b."""
    line = {"branch_type": "line", "resistance": 0.0, "reactance": 0.1, "rating_long_term": 900.0}
    line |= {"angle_diff_min": -90, "angle_diff_max": 90}
    demand = {"data_type": "time_series", "values": list(load)}
    return {
        "system": {
            "time_keys": [str(t + 1) for t in range(len(load))],
            "time_period_length_minutes": 60,
            "baseMVA": 100.0,
            "reference_bus": "a",
            "reference_bus_angle": 0.0,
            **dict(system),
        },
        "elements": {
            "bus": {name: {"base_kv": 230.0} for name in "abc"},
            "branch": {a + b: line | {"from_bus": a, "to_bus": b} for a, b in ("ab", "bc")},
            "load": {"town": {"bus": "b", "p_load": demand}},
            "generator": generators,
            **elements,
        },
    }


TOWNS = {1: 1, 2: 1, 3: 2}
"""Zones for `two_towns`."""
OFF = {"initial_status": -5, "initial_p_output": 0.0}


def burning(bus, price, low, **fields):
    """A `thermal` whose costs are those of a fuel at 2 $ a unit."""
    unit = thermal(bus, price / 2, low, fuel_cost=2.0, startup_fuel=[(1, 10.0), (3, 30.0)])
    unit["p_fuel"] = {"data_type": "fuel_curve", "values": unit.pop("p_cost")["values"]}
    return unit | fields


def with_everything(minutes=60):
    """`two_towns` with each product, fuel, trajectories and limits within and across `TOWNS`."""
    base = thermal("a", 10, 20.0, 120.0, area="west", zone="all", ramp_up_60min=90.0)
    base |= {"agc_capable": True, "p_min_agc": 30.0, "p_max_agc": 110.0, "ramp_agc": 1.0}
    base |= {"agc_fixed_cost": 7.0, "agc_marginal_cost": 1.5, "spinning_cost": 0.5}
    dual = burning("c", 16, 10.0, area="east", zone="all", fuel_supply="gas", spinning_cost=0.7)
    dual |= {"aux_fuel_capable": True, "aux_fuel_cost": 3.0, "aux_fuel_online_switching": True}
    dual |= {"non_fuel_no_load_cost": 12.0, "supplemental_cost": 0.2}
    peak = thermal("c", 35, 10.0, 60.0, 300.0, area="east", zone="all", **OFF)
    peak |= {"min_down_time": 2, "startup_cost": 50.0, "startup_curve": [6.0, 3.0]}
    peak |= {"shutdown_curve": [4.0], "fast_start": True, "non_spinning_capacity": 6.0}
    peak |= {"supplemental_start": True, "supplemental_non_spinning_capacity": 9.0}
    system = {"time_period_length_minutes": minutes, "load_mismatch_cost": 800.0}
    system |= {"reserve_requirement": 5.0, "reserve_ramping_constraints": True}
    system |= {"regulation_up_requirement": 3.0, "regulation_down_requirement": 7.0}
    system |= {"flexible_ramp_up_requirement": 4.0, "flexible_ramp_down_requirement": 4.0}
    system |= {"regulation_penalty_price": 90.0, "supplemental_reserve_requirement": 8.0}
    region = {"spinning_reserve_requirement": 4.0, "non_spinning_reserve_requirement": 5.0}
    gas = series(np.array([700, 300, 900, 700]) * minutes / 60)
    weights = {"generator": {"base": 1.0, "dual": series([-0.5, -0.5, 0.0, -0.5])}}
    cut = {"security_constraint_type": "pg", "upper_bound": 85.0, "violation_penalty": 2.0}
    return two_towns(
        {"base": base, "dual": dual, "peak": peak},
        [100, 140, 200, 120],
        system,
        area={"east": dict(region), "west": {}},
        zone={"all": dict(region)},
        fuel_supply={"gas": {"fuel_supply_type": "instantaneous", "fuel_available": gas}},
        security_constraint={"cut": cut | {"coefs": {"data_type": "coefs", "values": weights}}},
    )
