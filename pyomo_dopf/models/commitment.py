"""Unit commitment as a Pyomo model, whole or in zones."""

import warnings
from dataclasses import replace
from typing import Any

from pyomo_dopf.algorithms.run.mpi import communicator
from pyomo_dopf.base.errors import InputError, require_choice
from pyomo_dopf.grid.commitment.limits import with_limits
from pyomo_dopf.grid.commitment.reader import pose, read_commitment
from pyomo_dopf.grid.commitment.zones import cut_into_zones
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
        zones: As `areas` of `partition`; by default there is one.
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
    instance = pose(read_commitment(case), hours, security, susceptance, drawing)
    instance = with_limits(instance, soft_limits, hard_limits)
    instance = replace(instance, zonal_reserve=zonal_reserve, relaxed=relaxed)
    if instance.outages and form == "angles":
        raise InputError("angle-admm guards against no outages; use zonal-admm, or security=False")
    for note in () if ranks.rank else instance.notes:
        warnings.warn(f"{instance.net.name}: {note}", stacklevel=2)
    held = cut_into_zones(instance, 1 if zones is None else zones, partitioner, susceptance, ranks)
    if form == "angles":
        return unit_commitment(ZonalAngles(held))
    return unit_commitment(ZonalShiftFactors(held, external == "lagged"))
