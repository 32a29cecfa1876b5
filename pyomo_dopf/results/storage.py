"""The table of storage, and the word about stores that charge and discharge at once."""

import warnings

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.errors import listing
from pyomo_dopf.grid.network import Network
from pyomo_dopf.results.tables import Columns, Tables, long_table
from pyomo_dopf.results.verify_storage import energy_of, storage_cost, storage_output

# Below this share of its rate, a charge beside a discharge is an interior point's remainder.
_NEGLIGIBLE = 1e-4


def storage_table(net: Network, charge: Floats, discharge: Floats, by_period: bool) -> Columns:
    """The stores of a network in service, in MW and MWh; `by_period`, a row a period too."""
    stores, base = net.storage, net.base_mva
    rate = np.minimum(np.minimum(stores.charge_max, stores.discharge_max), 1.0)
    hours = net.period_hours if by_period else 1.0
    figures = {
        "name": stores.name[:, None],
        "bus": net.buses.id[stores.bus, None],
        "charge": base * charge,
        "discharge": base * discharge,
        "ps": base * storage_output(stores, charge, discharge),
        "energy": base * energy_of(net, charge, discharge),
        "cost": hours * storage_cost(net, charge, discharge),
        "simultaneous": np.minimum(charge, discharge) > _NEGLIGIBLE * rate[:, None] + 1e-7,
    }
    table = long_table("storage", stores.id, **figures)
    return {name: column for name, column in table.items() if by_period or name != "period"}


def simultaneous_use(case: str, tables: Tables, warn: bool = True) -> dict[str, int]:
    """The details that count where a store charges and discharges at once, with a warning."""
    if "storage" not in tables or not (rows := tables["storage"]["simultaneous"]).any():
        return {}
    if warn:
        stores = listing(np.unique(tables["storage"]["storage"][rows]))
        warnings.warn(
            f"{case}: storage {stores} charges and discharges at once, so the cost is a lower "
            "bound for a store that cannot; see the column `simultaneous` of the storage table",
            stacklevel=2,
        )
    return {"simultaneous_storage": int(rows.sum())}
