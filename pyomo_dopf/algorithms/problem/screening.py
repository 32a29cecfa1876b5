"""The last look at the lazy rows that a solve does not hold, whatever their units."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyomo_dopf.algorithms.problem.row_set import RowSet
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.base.arrays import Floats, Ints, largest
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.matrices import magnitudes_times

# How far along a ray its rows are looked at, in lengths of the ray, and their rounding there.
_DISTANCES = (1e1, 1e4, 1e8, 1e12)
_ROUNDING = 1e-10


@dataclass(frozen=True)
class _Watched:
    """One family: its set of rows, its part of the agents' vectors, and how its rows are added."""

    rows: RowSet
    family: int
    part_of: Callable[[list[Floats]], Floats]
    add: Callable[[Ints], None]
    comm: Communicator

    def violated(
        self, points: list[Floats], sizes: list[Floats], share: float, add: bool
    ) -> tuple[int, float]:
        source, x = self.rows.lazy[self.family].family, self.part_of(points)
        seen = self.rows.passed_over(self.family)
        while True:
            keys, amounts = source.violated(x, 0.0, seen)
            if not len(keys) or np.isin(keys, seen).all():
                return 0, 0.0
            terms = self.comm.about("the sizes of lazy links' terms").sum(
                magnitudes_times(source.rows(keys)[0], self.part_of(sizes))
            )
            out = amounts > np.where(terms > 0, share * terms, _ROUNDING)
            if out.any():
                self.add(keys[out & add])
                return int(out.sum()), largest(amounts)
            seen = np.append(seen, keys)


def _local(structure: Structure) -> Iterator[_Watched]:
    for number, agent in enumerate(structure.agents):
        for family, columns in enumerate(agent.family_columns):
            part_of = partial(_columns_of, number, columns)
            yield _Watched(agent.rows, family, part_of, partial(agent.add_rows, family), SERIAL)


def _columns_of(number: int, columns: Ints, vectors: list[Floats]) -> Floats:
    return vectors[number][columns]


def _shared(structure: Structure) -> Iterator[_Watched]:
    for family in range(len(structure.links.lazy)):
        part_of, add = partial(structure.gathered, family), partial(structure.add_links, family)
        yield _Watched(structure.links, family, part_of, add, structure.comm)


def add_relatively_violated(
    structure: Structure, points: list[Floats], sizes: list[Floats], share: float, add: bool = True
) -> tuple[int, float]:
    """Take in the rows that are out by more than a share of their terms, at variables of `sizes`.

    Returns their number and the worst violation, over all processes. Without `add` it only counts.
    """
    found = [each.violated(points, sizes, share, add) for each in _local(structure)]
    found = (
        structure.comm.about("the count and the worst violation of new lazy rows").gather(found)
        if structure.has_local_families
        else found
    )
    found += [each.violated(points, sizes, share, add) for each in _shared(structure)]
    return sum(count for count, _ in found), max((worst for _, worst in found), default=0.0)


def add_rows_across(structure: Structure, ray: list[Floats], units: list[Floats]) -> int:
    """Take in some rows that stop a ray from the agents' points; return how many."""
    for distance in _DISTANCES:
        far = [x + distance * d for x, d in zip(structure.points, ray, strict=True)]
        sizes = [np.abs(x) + unit for x, unit in zip(far, units, strict=True)]
        if added := add_relatively_violated(structure, far, sizes, _ROUNDING)[0]:
            return added
    return 0
