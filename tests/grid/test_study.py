from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest

from pyomo_dopf import InputError, partition
from pyomo_dopf.base.communication import Communicator
from pyomo_dopf.grid.areas.area import divide
from pyomo_dopf.grid.areas.study import with_outages_by_area, with_profile_by_area
from pyomo_dopf.grid.readers.outage_list import with_outages
from pyomo_dopf.grid.readers.profile import with_profile
from tests import grids

NET = grids.edit(grids.ring(), "buses", 3, name="Far")
PARTS = partition(NET)


def apart(change, given):
    """What each of two processes gets, holding one area."""
    barrier, said = Barrier(2, timeout=10), {}

    class Pair(Communicator):
        size = 2

        def gather(self, items):
            said[self.rank] = list(items)
            barrier.wait()
            heard = said[0] + said[1]
            barrier.wait()
            return heard

    def run(rank):
        comm = Pair()
        comm.rank = rank
        try:
            return change(divide(NET, PARTS, comm), given).held[0]
        except InputError as error:
            return str(error)

    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(run, range(2)))


@pytest.mark.parametrize("profile", [[1, 0.5], {2: [1, 2], "Far": [3, 4]}, {5: [7]}], ids=str)
def test_each_area_takes_its_own_columns(profile):
    whole = divide(with_profile(NET, profile), PARTS).held
    for area, expected in zip(apart(with_profile_by_area, profile), whole, strict=True):
        np.testing.assert_array_equal(area.net.horizon.pd, expected.net.horizon.pd)


@pytest.mark.parametrize("security", [None, True, [1, 3, 5]], ids=str)
def test_each_area_marks_its_own_branches_and_ties(security):
    whole = divide(with_outages(NET, security), PARTS).held
    for area, expected in zip(apart(with_outages_by_area, security), whole, strict=True):
        assert area.net.branches.guarded.tolist() == expected.net.branches.guarded.tolist()


@pytest.mark.parametrize(
    ("change", "given"),
    [(with_profile_by_area, {2: [1], 9: [1]}), (with_outages_by_area, [1, 9])],
)
def test_what_no_area_knows_is_one_error_everywhere(change, given):
    first, second = apart(change, given)
    assert first == second
    assert " 9" in first
