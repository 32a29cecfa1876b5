"""Unit commitment as a Pyomo model, whole or in zones."""

import warnings
from dataclasses import replace
from typing import Any

from pyomo_dopf.algorithms.run.mpi import communicator
from pyomo_dopf.base.collector import collector_paused
from pyomo_dopf.base.communication import Communicator
from pyomo_dopf.base.deadline import check_together
from pyomo_dopf.base.errors import InputError, require_choice
from pyomo_dopf.grid.areas.split_files import is_split, read_zones
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.commitment.limits import with_limits
from pyomo_dopf.grid.commitment.reader import pose, pose_zones, read_commitment
from pyomo_dopf.grid.commitment.zones import (
    ZoneData,
    Zones,
    with_reserve_shares,
    zone_data,
    zoning_of,
)
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.forms.zonal_angles import ZonalAngles
from pyomo_dopf.models.forms.zonal_shift_factors import ZonalShiftFactors
from pyomo_dopf.models.problems.commitment import unit_commitment


def build(
    case: Any,
    zones: Any = None,
    *,
    security: Any = None,
    hours: int | None = None,
    soft_limits: bool = False,
    susceptance: str = "matpower",
    comm: Any = None,
    partitioner: str | None = None,
    form: str = "shift-factors",
    external: str = "linked",
    seed: int | None = None,
    reserve: float | None = None,
    no_load: float | None = None,
    keep_ratings: bool | None = None,
    hard_limits: bool = False,
    zonal_reserve: bool = False,
    relaxed: bool = False,
) -> Any:
    """A unit commitment, with a block `zone[k]` for each zone, from 1.

    A block has the demand `pd` of its own buses, and `on`, `start`, `pg` and `reserve` of its
    generators. Each goes by id and period, from 0, and is in per unit. `pyomo_dopf.flow`,
    `pyomo_dopf.inject` and `pyomo_dopf.solve` take the model.

    Args:
        case: As for `commit`.
        zones: As `areas` of `partition`; by default there is one, or those of split files.
        security: The outages to guard against: True for every branch's, False for none, or a list
            of branches or its file. By default, those that the case lists.
        hours: The horizon: by default the case's own, or 24.
        soft_limits: Price overloads, load shed and reserve shortfall.
        susceptance: `matpower` or `powermodels`.
        comm: An mpi4py communicator. Each rank's model then has only its own zones.
        partitioner: How a number of zones is cut; by default at the fewest boundary buses.
        form: `shift-factors`, or `angles`, which guards against no outages.
        external: Other zones' outages as `linked` rows, or as `lagged` bounds.
        seed: For a generated instance: decides its load's noise and its units.
        reserve: For a generated instance: the spinning reserve, as a share of the load.
        no_load: For a generated instance: a cost of being on, as a share of full output's.
        keep_ratings: For a generated instance: widen no rating.
        hard_limits: Forbid what the case allows at a penalty.
        zonal_reserve: Have each zone hold a share of the reserve, by its capacity.
        relaxed: Let the states be fractions.

    Raises:
        InputError: For a case or an option that cannot be used.
    """
    require_choice("form", form, ("shift-factors", "angles"))
    require_choice("kind of external limit", external, ("linked", "lagged"))
    drawing = {"seed": seed, "reserve": reserve, "no_load": no_load, "keep_ratings": keep_ratings}
    drawing = {name: value for name, value in drawing.items() if value is not None}
    ranks = communicator(comm)
    if ranks.private and zonal_reserve:
        raise InputError(
            "zonal_reserve, which preset='paper' implies, cannot be private: "
            "the shares would tell each zone's capacity"
        )

    def stated(instance: Instance) -> Instance:
        instance = with_limits(instance, soft_limits, hard_limits)
        return replace(instance, zonal_reserve=zonal_reserve, relaxed=relaxed)

    with collector_paused():
        if isinstance(given := read_case(case, ranks), ZoneData):
            if zones is not None or partitioner is not None:
                raise InputError(f"{given.areas.name}: split files are in zones already")
            given = pose_zones(given, hours, security, drawing)
            given = with_reserve_shares(given.with_instances(map(stated, given.instances)))
            notes = ranks.about("the reader's notes").collect(
                note for each in given.instances for note in each.notes
            )
            held = Zones(given, susceptance)
        else:
            whole = stated(pose(given, hours, security, susceptance, drawing))
            zoning, notes = (
                zoning_of(whole, 1 if zones is None else zones, partitioner, ranks),
                [*whole.notes],
            )
            data = zone_data(whole, zoning, ranks)
            if ranks.private:  # From here on, as if from split files.
                held = Zones(data.with_instances(data.instances), susceptance)
            else:
                held = Zones(data, susceptance, whole, zoning)
        if form == "angles" and held.boundary.grids.held[0].is_secured:
            raise InputError(
                "angle-admm guards against no outages; use zonal-admm, or security=False"
            )
        for note in dict.fromkeys(notes) if ranks.reports else ():
            warnings.warn(f"{held.areas.name}: {note}", stacklevel=2)
        check_together(ranks)
        if form == "angles":
            return unit_commitment(ZonalAngles(held))
        return unit_commitment(ZonalShiftFactors(held, external == "lagged"))


def read_case(case: Any, comm: Communicator) -> Instance | Network | ZoneData:
    """What `read_commitment` gives, or this process's zones of a directory of split files."""
    if isinstance(case, ZoneData):
        return case
    return read_zones(case, comm) if is_split(case) else read_commitment(case)
