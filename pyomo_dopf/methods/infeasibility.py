"""Words for what makes a DC case infeasible."""

from collections.abc import Iterable, Iterator
from typing import cast

import numpy as np

from pyomo_dopf.algorithms.problem.lazy_rows import row_label
from pyomo_dopf.base.errors import listing
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.built import is_built
from pyomo_dopf.models.forms.dc import DcForm
from pyomo_dopf.models.forms.limits import FlowFamily
from pyomo_dopf.models.forms.outages import OutageLimits

ADVICE = "soft limits (--soft-limits) show where it hurts"
_STATED_LIMITS = ("limit", "interface", "flow_limits", "interface_limits")
_OVER_TIME = {
    "ramp": "the ramp of generator",
    "storage_state": "the energy of storage",
    "charge_ramp": "the ramp of storage",
    "discharge_ramp": "the ramp of storage",
}
_FOREIGN = "a branch of another area"
_Culprit = tuple[str, int | None, int | None, int]
"""Words of its own, or else a limit's key and the lost branch's id; and the period."""


def dc_conflict(form: DcForm, outcome: Outcome) -> str:
    """The message for the rows of a DC model that cannot hold together."""
    told = named_culprits(form, outcome)
    message = conflict_message(list(range(len(told))), dict(enumerate(told)))
    return message.removesuffix(f"; {ADVICE}") if form.sites[0].dispatch.soft_limits else message


def named_culprits(form: DcForm, outcome: Outcome) -> list[str]:
    """The limits among those rows in words, each with its first period."""
    comm = form.grids.comm.about("the limits that conflict")
    culprits = list(dict.fromkeys(comm.collect(_culprits(form, outcome))))
    keys = {key for _, *pair, _ in culprits for key in pair if key is not None}
    found = comm.collect(_limit_names(site.area.net, keys) for site in form.sites)
    names, first = {key: name for each in found for key, name in each.items()}, dict[str, int]()
    for words, key, lost, period in culprits:
        after = "" if lost is None else f" after the loss of {names.get(lost, _FOREIGN)}"
        first.setdefault(words if key is None else names.get(key, _FOREIGN) + after, period)
    is_timed = form.periods.indexed
    return [name + f" (period {t + 1})" * (is_timed and t >= 0) for name, t in first.items()]


def _culprits(form: DcForm, outcome: Outcome) -> Iterator[_Culprit]:
    built = set(map(id, form.built))
    for rows, index in outcome.conflict:
        family, name = getattr(rows, "family", None), rows.local_name
        if id(rows) not in built:
            if not is_built(rows):
                yield row_label(rows, index), None, None, -1
        elif isinstance(family, FlowFamily) and not family.are_limits:
            continue
        elif isinstance(family, FlowFamily) and family.after_outages:
            rows = cast(OutageLimits, family).priced(np.array([index]), np.zeros(1))
            branch, lost, period = map(int, rows[0, :3])
            yield "", branch, lost, period
        elif isinstance(family, FlowFamily):
            sums = family.sums(np.array([index]))
            yield "", int(sums.keys[0, 0]), None, int(sums.periods[0])
        elif name in _STATED_LIMITS:
            period = int(np.ravel(index)[-1]) * form.periods.indexed
            yield "", form.limit_of(rows[index]), None, period
        elif name in _OVER_TIME:
            element, period = form.periods.index([index])[0].tolist()
            yield f"{_OVER_TIME[name]} {element}", None, None, period
        elif name in ("totals", "shared_totals"):
            cases = (site.dispatch.block.data.instance for site in form.sites)
            label = next(t.label for case in cases for t in case.totals if t.id == index[0])
            yield f"the {label}", None, None, index[1]
        elif name == "system_reserve":
            yield "the system's reserve", None, None, index
        elif name == "spinning_reserve":
            zone = form.grids.labels[rows.parent_block().data.number]
            yield f"the reserve of zone {zone}", None, None, index


def _limit_names(net: Network, keys: Iterable[int]) -> dict[int, str]:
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
