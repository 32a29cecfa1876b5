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


@pytest.mark.parametrize("driver", ["step=admm", "step=metric"])
def test_admm_is_never_wrong_and_reaches_every_verdict(driver):
    trials = [trial(seed, driver) for seed in range(25)]
    assert [flaw for *_, flaw in trials if flaw] == []
    assert {ending for _, ending, _ in trials} >= set(VERDICTS)
