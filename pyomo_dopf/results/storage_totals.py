"""A result's storage, a row a store."""

import numpy as np

from pyomo_dopf.results.record import Record
from pyomo_dopf.results.tables import Columns


def storage_totals(result: Record) -> Columns:
    """What each store takes and gives, in MWh if over periods, and the energy it ends with."""
    table = result.tables.get("storage", {})
    if "period" not in table:
        return {
            k: table[k] for k in ("storage", "bus", "charge", "discharge", "energy") if k in table
        }
    last = table["period"] == table["period"].max(initial=0)
    hours, shape = result.details.get("period_hours", 1.0), (np.count_nonzero(last), -1)
    return {
        **{name: table[name][last] for name in ("storage", "bus") if name in table},
        "charged": hours * table["charge"].reshape(shape).sum(axis=1),
        "discharged": hours * table["discharge"].reshape(shape).sum(axis=1),
        "highest_energy": table["energy"].reshape(shape).max(axis=1),
        "final_energy": table["energy"][last],
    }
