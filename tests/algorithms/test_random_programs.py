"""No driver or step gives a wrong verdict or cost, whatever the units of the model."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.block_programs import VERDICTS, trial

SEEDS, FAR = st.integers(0, 2**32), st.sampled_from([None, None, 1e8])


@pytest.mark.parametrize("driver", ["dopf.lazy", "dopf.admm"])
@settings(max_examples=60, derandomize=True, deadline=None)
@given(SEEDS, FAR)
def test_the_defaults_decide_rightly(driver, seed, far):
    verdict, ending, flaw = trial(seed, driver, far)
    assert (ending, flaw) == (verdict, "")


@pytest.mark.parametrize("driver", ["dopf.lazy", "dopf.admm"])
@pytest.mark.parametrize("seed", [196, 233, 257, 262, 270, 286])
def test_what_rounding_left_of_a_zero_is_not_taken_for_a_size(driver, seed):
    verdict, ending, flaw = trial(seed, driver, variant="residues")
    assert (ending, flaw) == (verdict, "")


@pytest.mark.parametrize("driver", ["dopf.lazy", "dopf.admm"])
@pytest.mark.parametrize(
    ("variant", "seeds"),
    [("entries", [4, 14, 17, 26]), ("bounds", [156, 336, 860]), ("curvature", [78, 969])],
)
def test_a_number_that_vanishes_beside_the_others_gives_no_size(driver, variant, seeds):
    trials = [trial(seed, driver, variant=variant) for seed in seeds]
    assert [(end, flaw) for _, end, flaw in trials] == [(verdict, "") for verdict, *_ in trials]


@pytest.mark.parametrize("seed", [710, 866])
def test_tiny_caps_do_not_make_a_demand_look_infeasible(seed):
    assert trial(seed, "dopf.admm", variant="residues")[2] == ""


@pytest.mark.parametrize("driver", ["dopf.lazy", "dopf.admm"])
def test_a_chain_of_short_steps_is_decided_rightly(driver):
    trials = [trial(seed, driver, variant="chain") for seed in range(12)]
    assert [(end, flaw) for _, end, flaw in trials] == [(verdict, "") for verdict, *_ in trials]


def test_the_halves_of_a_split_variable_do_not_run_away():
    assert trial(738, "step=newton", variant="split") == ("optimal", "optimal", "")


@pytest.mark.parametrize("seed", [740, 880])
def test_dust_beside_a_direction_that_costs_nothing_is_no_ray(seed):
    assert trial(seed, "dopf.lazy", variant="split") == ("optimal", "optimal", "")


@pytest.mark.parametrize("driver", ["step=admm", "step=metric"])
def test_admm_is_never_wrong_and_reaches_every_verdict(driver):
    trials = [trial(seed, driver) for seed in range(25)]
    assert [flaw for *_, flaw in trials if flaw] == []
    assert {ending for _, ending, _ in trials} >= set(VERDICTS)
