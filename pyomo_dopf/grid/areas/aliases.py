"""The numbers under which a private solve speaks of an area's branches to the other areas."""

from pyomo_dopf.base.arrays import Ints

_AN_AREA = 1_000_000


def aliases(area: int, rows: Ints) -> Ints:
    """For the branches in some rows of an area, both from 0. The second area's first is -2000001.

    No branch has such an id, and it tells nothing of where the branch is.
    """
    return -(_AN_AREA * (area + 1) + rows + 1)
