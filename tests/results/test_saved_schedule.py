"""A saved schedule loads as it was returned."""

import json
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dopf as dopf
from pyomo_dopf.base.json_fields import tagged, untagged
from tests import commitments

CASES = {"read": commitments.julia_case, "generated": lambda: commitments.small(8, hours=2)}


@cache
def solved(name):
    return dopf.commit(CASES[name](), "central")


@pytest.mark.parametrize("name", CASES)
def test_a_schedule_loads_as_it_was_returned(name, tmp_path):
    (result := solved(name)).save(tmp_path / "first")
    dopf.load_result(tmp_path / "first").save(tmp_path / "again")
    loaded = dopf.load_result(tmp_path / "again")
    assert type(loaded) is type(result) and loaded.summary() == result.summary()
    for frame in ("commitment", "dispatch", "prices"):
        assert getattr(loaded, frame).equals(getattr(result, frame))
    assert loaded.to_model_data().data == result.to_model_data().data
    assert loaded.network.fingerprint == result.fingerprint


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("min_up", 1.5, r"units\[0\].min_up is not a whole number"),
        ("ramp_up", "fast", "ramp_up is not a number"),
        ("power", [1], "power is not an array"),
        ("startup_costs", [[1]], r"startup_costs\[0\] is not a list of 2"),
        ("colour", 1, "unknown field 'colour'"),
    ],
)
def test_a_damaged_instance_is_named(field, value, cause, tmp_path):
    solved("read").save(tmp_path)
    saved = json.loads((file := tmp_path / "result.json").read_text())
    saved["instance"]["units"][0][field] = value
    file.write_text(json.dumps(saved))
    with pytest.raises(dopf.InputError, match=f"result.json: damaged.*{cause}"):
        dopf.load_result(tmp_path)


KEYS = st.sampled_from(["$", "a", 1, 2.5, ("a", 1)])
LEAVES = st.sampled_from([None, True, 3, 0.1, np.inf, "inf", "$"])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.recursive(
        LEAVES, lambda x: st.lists(x) | st.tuples(x) | st.dictionaries(KEYS, x), max_leaves=6
    )
)
def test_any_data_survives_strict_json(data):
    assert untagged(json.loads(json.dumps(tagged(data), allow_nan=False))) == data
