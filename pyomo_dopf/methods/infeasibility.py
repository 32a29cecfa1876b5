"""Words for what makes a DC case infeasible."""

from collections.abc import Iterable

from pyomo_dopf.base.errors import listing
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.ptdf import LineLimits

ADVICE = "soft limits (--soft-limits) show where it hurts"


def limit_keys(outcome: Outcome) -> list[int]:
    """The keys of the limits in a DC model's conflict: branch ids, and minus interface ids."""
    keys = []
    for rows, index in outcome.conflict:
        family = getattr(rows, "family", None)
        if isinstance(family, LineLimits):
            keys.append(int(family.keys[index]))
        elif rows.local_name in ("limit", "interface"):
            keys.append(index if rows.local_name == "limit" else -index)
    return keys


def limit_names(net: Network, keys: Iterable[int]) -> dict[int, str]:
    """How messages call the limits that `net` has among those with the given keys."""
    wanted = set(keys)
    names = {
        key: net.branch_label(row)
        for row, key in enumerate(net.branches.id.tolist())
        if key in wanted
    }
    for row, key in enumerate((-net.interfaces.id).tolist()):
        if key in wanted:
            names[key] = f"interface {net.interfaces.label(row)}"
    return names


def conflict_message(keys: list[int], names: dict[int, str]) -> str:
    """The message for limits that cannot hold together, the weightiest first."""
    if not keys:
        return f"no dispatch meets the demand within the limits; {ADVICE}"
    culprits = listing((names[key] for key in keys), most=3)
    return f"no dispatch meets the demand within the limits of {culprits}; {ADVICE}"
