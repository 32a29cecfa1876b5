"""Which lines of a result are congested."""

import numpy as np

from pyomo_dopf.base.arrays import Ints
from pyomo_dopf.results.tables import Columns

FULL = 0.9999
"""The loading from which a branch counts as congested."""
NOTICEABLE = 1e-3
"""The least MW or $/MWh that is worth showing."""


def congested_rows(branches: Columns) -> Ints:
    """The rows of the branches that are full or priced, the most overloaded or dearest first."""
    if "loading" not in branches:
        return np.empty(0, dtype=np.int64)
    loading = np.fmax(branches["loading"], branches.get("loading_after_outage", 0.0))
    overload, price = (branches.get(name, np.zeros(len(loading))) for name in ("overload", "price"))
    rows = np.flatnonzero((loading >= FULL) | (price > NOTICEABLE) | (overload > NOTICEABLE))
    return rows[
        np.lexsort(
            (-loading[rows], -price[rows], -np.where(overload > NOTICEABLE, overload, 0)[rows])
        )
    ]
