import numpy as np
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.models import commitment
from tests.commitments import TOWNS, thermal, two_towns

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
OFF = {"initial_status": -5, "initial_p_output": 0.0}


def test_a_unit_that_cannot_stop_has_no_state_to_decide():
    stuck = thermal("a", 40, 20, 50, shutdown_capacity=15, initial_p_output=20)
    data = two_towns({"stuck": stuck, "cheap": thermal("c", 10)}, [50, 50])
    assert dopf.commit(data, "central").objective == pytest.approx(2 * (20 * 40 + 30 * 10))
    assert commitment.build(data).zone[1].on[1, 1].bounds == (1, 1)


def test_a_unit_that_cannot_stop_may_start():
    stuck = thermal("a", 40, 20, 50, shutdown_capacity=15, **OFF)
    data = two_towns({"stuck": stuck, "cheap": thermal("c", 10)}, [50, 130, 50])
    assert dopf.commit(data, "central").commitment.loc[1].tolist() == [0, 1, 1]


@pytest.mark.parametrize("method", ["central", "zonal-admm"])
def test_the_reserve_is_the_systems(method):
    units = {"cheap": thermal("a", 10, 0, 200), "idle": thermal("c", 50, 20, 200, 1400, **OFF)}
    data = two_towns(units, [60], {"reserve_requirement": 60.0})
    result = dopf.commit(data, method, zones=TOWNS)
    assert result.solved
    assert result.objective == pytest.approx(600, rel=1e-5)
    assert result.details["lower_bound"] <= 600.01
    split = dopf.commit(data, method, zones=TOWNS, zonal_reserve=True)
    assert split.objective == pytest.approx(2800, rel=1e-5)
    assert np.all(split.table("schedule").reserve >= 30 - 1e-3)
