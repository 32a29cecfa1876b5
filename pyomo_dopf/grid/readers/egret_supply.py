"""Egret's generators and storage, as a Network's tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats
from pyomo_dopf.grid.network import Generators, PolynomialCost, Storage
from pyomo_dopf.grid.readers.egret_elements import Elements

COST_KEYS = ("p_cost", "p_fuel", "fuel_cost", "non_fuel_no_load_cost")
MISSPELT = "discharge_efficienty"
"""The key that Egret's models read."""

# Egret's key and default for our columns. Those from `rating` on are not Egret's; we write them.
STORAGE_POWERS = {
    "energy_max": ("energy_capacity", 0.0),
    "charge_max": ("max_charge_rate", 0.0),
    "charge_min": ("min_charge_rate", 0.0),
    "discharge_max": ("max_discharge_rate", 0.0),
    "discharge_min": ("min_discharge_rate", 0.0),
    "initial_charge": ("initial_charge_rate", 0.0),
    "initial_discharge": ("initial_discharge_rate", 0.0),
    "charge_ramp_up": ("ramp_up_input_60min", np.inf),
    "charge_ramp_down": ("ramp_down_input_60min", np.inf),
    "discharge_ramp_up": ("ramp_up_output_60min", np.inf),
    "discharge_ramp_down": ("ramp_down_output_60min", np.inf),
    "rating": ("thermal_rating", np.inf),
    "standby": ("p_loss", 0.0),
    "q_standby": ("q_loss", 0.0),
    "qmin": ("q_min", 0.0),
    "qmax": ("q_max", 0.0),
}
STORAGE_RATIOS = {
    "charge_efficiency": ("charge_efficiency", 1.0),
    "retention": ("retention_rate_60min", 1.0),
    "r": ("resistance", 0.0),
    "x": ("reactance", 0.0),
}


def generators(
    unit: Elements, row_of_bus: Mapping[str, int], base: float, notes: list[str]
) -> Generators:
    """The generators. As in Egret, only thermal ones have ramps."""
    both = unit.has("p_cost") & unit.has("p_fuel")
    notes += unit.note(both, "it has both p_cost and p_fuel; an OPF uses p_cost, as Egret's does")
    thermal, initial = is_thermal(unit), unit.numbers("initial_p_output", -np.inf)
    running = thermal & (unit.numbers("initial_status", 1) > 0) & (initial != -np.inf)
    return Generators(
        **unit.identity(),
        startup_cost=unit.numbers("startup_cost", 0, lists_too=True),
        shutdown_cost=unit.numbers("shutdown_cost", 0),
        bus=unit.positions("bus", row_of_bus),
        pg=unit.numbers("pg", 0) / base,
        qg=unit.numbers("qg", 0) / base,
        vg=unit.numbers("vg", 1),
        pmin=unit.numbers("p_min", 0) / base,
        pmax=unit.numbers("p_max") / base,
        qmin=unit.numbers("q_min", -np.inf) / base,
        qmax=unit.numbers("q_max", np.inf) / base,
        cost=costs(unit, base),
        q_cost=np.array(unit.curves("q_cost", base), dtype=object),
        in_service=unit.in_service(),
        ramp_up=np.where(thermal, unit.numbers("ramp_up_60min", np.inf) / base, np.inf),
        ramp_down=np.where(thermal, unit.numbers("ramp_down_60min", np.inf) / base, np.inf),
        initial_power=np.where(running, initial / base, 0.0),
        has_initial_power=running,
    )


def is_thermal(unit: Elements) -> Bools:
    """Which generators have a commitment."""
    kinds = map(str, unit.values("generator_type"))
    return np.array([kind not in ("renewable", "virtual") for kind in kinds], dtype=bool)


def costs(unit: Elements, base: float) -> Any:
    """`p_cost`, else `p_fuel` at the fuel's price; renewables with neither are free."""
    curves = unit.curves("p_cost", base)
    price, idle = unit.numbers("fuel_cost", 0), unit.numbers("non_fuel_no_load_cost", 0)
    fuels = unit.curves("p_fuel", base, price, idle)
    for row, element in enumerate(unit.rows):
        if curves[row] is None and fuels[row] is not None:
            if element.get("fuel_cost") is None:
                raise unit.error(row, "it has a fuel curve (p_fuel) and no fuel_cost")
            curves[row] = fuels[row]
        elif curves[row] is None and element.get("generator_type") == "renewable":
            curves[row] = PolynomialCost((0.0,))
    return curves


def storage(
    store: Elements, row_of_bus: Mapping[str, int], base: float, hours: float, notes: list[str]
) -> Storage:
    """The storage. One that is out of service and has no bus is left out."""
    store = store.take(store.in_service() | store.has("bus"))
    columns: dict[str, Any] = {
        ours: store.numbers(*key) / base for ours, key in STORAGE_POWERS.items()
    } | {ours: store.numbers(*key) for ours, key in STORAGE_RATIOS.items()}
    for side in ("charge", "discharge"):
        least, most = columns[f"{side}_min"], columns[f"{side}_max"]
        for ramp in (f"{side}_ramp_up", f"{side}_ramp_down"):
            # Egret drops a ramp that spans the running range, so it may not hinder a start either.
            columns[ramp][(least > 0) & (hours * columns[ramp] >= most - least)] = np.inf
    capacity, start = columns["energy_max"], _share(store, "initial_state_of_charge", 0.5)
    # Egret divides by it, so its default of 0 cannot be meant.
    unsized = store.in_service() & (~store.has("energy_capacity") | np.isinf(capacity))
    for row in np.flatnonzero(unsized)[:1].tolist():
        raise store.error(row, "it needs a finite energy_capacity")
    return Storage(
        **store.identity(),
        **columns,
        bus=store.positions("bus", row_of_bus),
        in_service=store.in_service(),
        energy=capacity * start,
        energy_min=capacity * _share(store, "minimum_state_of_charge", 0.0),
        final_energy=capacity * _share(store, "end_state_of_charge", start),
        discharge_efficiency=_discharge_efficiency(store, notes),
        charge_cost=store.numbers("charge_cost", 0) * base,
        discharge_cost=store.numbers("discharge_cost", 0) * base,
    )


def _share(store: Elements, key: str, default: float | Floats) -> Floats:
    given = store.numbers(key, 0)
    for row in np.flatnonzero(store.in_service() & ((given < 0) | (given > 1)))[:1].tolist():
        raise store.error(row, f"its {key} is {given[row]:g}, not a share from 0 to 1")
    return np.where(store.has(key), given, default)


def _discharge_efficiency(store: Elements, notes: list[str]) -> Floats:
    key = "discharge_efficiency"
    meant, egrets, stated = store.numbers(key, 1), store.numbers(MISSPELT, 1), store.has(MISSPELT)
    differs = store.in_service() & store.has(key) & (meant != egrets)
    notes += store.note(differs & ~stated, f"its {key} is used; Egret reads only {MISSPELT}")
    notes += store.note(differs & stated, f"its {MISSPELT} is used, as in Egret, and not its {key}")
    return np.where(stated, egrets, meant)
