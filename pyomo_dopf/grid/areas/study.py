"""A load profile and a list of outages, laid over a case or over its areas."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from pyomo_dopf.grid.areas.area import Area, Areas
from pyomo_dopf.grid.features import require_network
from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.readers.outage_list import read_outages, with_outages
from pyomo_dopf.grid.readers.profile import Profile, read_profile, with_profile

Case = TypeVar("Case", Network, Areas)


def posed(case: Case, profile: Any = None, security: Any = None) -> Case:
    """The case over the hours of a profile, if there is one, and with these outages guarded."""
    if isinstance(case, Areas):
        timed = case if profile is None else with_profile_by_area(case, profile)
        return with_outages_by_area(timed, security)
    require_network(case)
    return with_outages(case if profile is None else with_profile(case, profile), security)


def with_profile_by_area(areas: Areas, profile: Any) -> Areas:
    """The areas over the hours of a profile, as for `with_profile`. Every process must call it."""
    hourly = read_profile(profile, [area.net for area in areas.held], areas.name, areas.comm)
    held = (replace(area, net=_own_part(hourly, area).over(area.net)) for area in areas.held)
    return replace(areas, held=tuple(held))


def _own_part(profile: Profile, area: Area) -> Profile:
    if profile.buses is None:
        return profile
    own = np.isin(profile.buses, area.net.buses.id[area.own])
    return replace(
        profile, values=profile.values[:, own], buses=np.array(profile.buses)[own].tolist()
    )


def with_outages_by_area(areas: Areas, security: Any) -> Areas:
    """The areas with their outages marked, as for `with_outages`. Every process must call it."""
    if security is None:
        return areas
    outages = read_outages(security, [area.net for area in areas.held], areas.name, areas.comm)
    # Each process may have a list of its own, and a tie is then in either neighbour's.
    told = areas.comm.about("the ties in the outage list")
    ties = told.gather(_listed_ties(areas, outages.ids or ()))
    if outages.ids is not None:
        outages = replace(outages, ids=(*outages.ids, *ties))
    held = (replace(area, net=outages.over(area.net)) for area in areas.held)
    return replace(areas, held=tuple(held))


def _listed_ties(areas: Areas, ids: tuple[int, ...]) -> Iterator[int]:
    """The listed lines that two areas hold. A zone's lines are in no other."""
    for area in areas.held:
        lines = area.net.branches
        if area.shared is None:
            is_tie = area.own[lines.from_bus] != area.own[lines.to_bus]
            yield from np.intersect1d(lines.id[is_tie], ids).astype(int).tolist()
