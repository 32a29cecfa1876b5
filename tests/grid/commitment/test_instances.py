import copy
import gzip
import json

import numpy as np
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.grid.commitment.egret_writer import egret_data
from pyomo_dopf.grid.commitment.generator import generate
from pyomo_dopf.grid.commitment.reader import read_commitment
from tests import commitments


def test_the_generator_follows_its_seed_alone():
    net = dopf.read("demo")
    first, again, other = (generate(net, seed=seed) for seed in (1, 1, 2))
    assert egret_data(first) == egret_data(again) != egret_data(other)
    assert first.demand.sum(axis=0).max() == pytest.approx(net.buses.pd.sum(), rel=0.02)


def test_widened_ratings_are_reported_and_can_be_kept():
    net = dopf.read("pglib:case118_ieee")
    widened, kept = generate(net), generate(net, keep_ratings=True)
    assert "emergency ratings were widened" in widened.notes[-1]
    assert (widened.emergency >= kept.emergency).all()
    assert np.array_equal(kept.net.branches.rate_a, net.branches.rate_a)


def test_a_generated_instance_survives_egrets_format():
    instance = commitments.secure(commitments.small(reserve=0.05, no_load=0.1))
    back = read_commitment(json.loads(json.dumps(egret_data(instance))))
    assert back.outages == instance.outages
    for name in ("demand", "reserve", "emergency"):
        np.testing.assert_allclose(getattr(back, name), getattr(instance, name))
    for ours, theirs in zip(instance.units, back.units, strict=True):
        np.testing.assert_allclose(theirs.switching_limits, ours.switching_limits)
        for name in vars(ours).keys() - {"startup_limit", "shutdown_limit"}:
            if (stated := getattr(ours, name)) is None:
                assert getattr(theirs, name) is None
            else:
                np.testing.assert_allclose(getattr(theirs, name), stated, err_msg=name)


def test_pglib_uc_by_name():
    instance = read_commitment("pglib-uc:rts_gmlc/2020-01-27")
    assert (instance.periods, len(instance.units), len(instance.net.buses)) == (48, 154, 1)
    assert 100 * instance.demand[0, 0] == pytest.approx(3262.31)
    steam = instance.units[instance.net.generators.name.tolist().index("115_STEAM_1")]
    assert (steam.min_up, steam.min_down, steam.initial_periods) == (4, 2, -168)
    assert steam.startup_costs == ((2, 393.28), (4, 455.37), (12, 703.76))
    np.testing.assert_allclose(steam.cost[5], [897.29, 1187.39, 1480.01, 1791.39])
    with pytest.raises(dopf.InputError, match="did you mean 'rts_gmlc/2020-01-27'"):
        read_commitment("pglib-uc:rts_gmlc/2020-01-28")


def test_unit_commitment_jl_gives_the_schedule_worked_out_by_hand(tmp_path):
    path = tmp_path / "triangle.json.gz"
    path.write_bytes(gzip.compress(json.dumps(commitments.julia_case()).encode()))
    result = dopf.commit(path, "central", mip_gap=0)
    # With line ac out, bc carries all imports of c, so 40 MW of its peak must be made there. The
    # unit's hour on is steps 2 and 3, before its start turns cold. The mill pays 12 and so runs
    # only while the base unit is on its first piece, at 10.
    expected = [[85, 75, 100, 95], [0, 20, 40, 0], [0, 10, 10, 0], [-5, -5, 0, -5]]
    np.testing.assert_allclose(result.dispatch, expected, atol=1e-4)
    assert result.objective == pytest.approx(3550 + 900 + 1500 + 100 - 180)
    worst = result.table("binding").iloc[0]
    assert [worst.outage, worst.period, worst.limit] == pytest.approx([3, 3, 110])
    assert result.prices.loc[3, 3] == pytest.approx(60)


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        (("Buses", "c", "Load (MW)"), [1, 2], "bus 'c'.*list of 4 numbers"),
        (("Generators", "base", "Bus"), "z", "generator 'base'.*unknown bus 'z'"),
        (("Generators", "base", "Reserve eligibility"), ["r9"], "base.*unknown reserve 'r9'"),
        (("Generators", "peak", "Initial power (MW)"), 5, "peak.*off at the start"),
        (("Parameters", "Version"), "0.5", "'Version' is '0.5'"),
        (("Generators", "peak", "Initial status (h)"), 0, "peak.*initial_status"),
        (("Generators", "peak", "Startup costs ($)"), [3, "x"], "peak.*start-up costs"),
        (("Storage units",), {"s": {}}, "storage unit 's'.*no 'Maximum level"),
        (("Contingencies", "c1", "Affected lines"), ["ab", "bc"], "one line"),
        (("Contingencies", "c1", "Affected lines"), ["zz"], "c1.*'zz'"),
        (("Reserves", "r1", "Type"), "standby", "reserve 'r1'"),
        (("Transmission lines", "ab", "Susceptance (S)"), [1, 2, 3, 4], "changes over time"),
        (("Parameters", "Time horizon (h)"), 0.1, "horizon"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, path, value, words):
    place = case = commitments.julia_case()
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    (tmp_path / "bad.json").write_text(json.dumps(case))
    with pytest.raises(dopf.InputError, match=f"bad.json: .*{words}"):
        read_commitment(tmp_path / "bad.json")


def places(data, path=()):
    for key, value in data.items() if isinstance(data, dict) else ():
        yield (*path, key)
        yield from places(value, (*path, key))


@pytest.mark.parametrize("source", ["julia", "egret"])
def test_a_mangled_case_is_read_or_refused(source):
    clean = commitments.julia_case()
    if source == "egret":
        clean = read_commitment(clean).case.source
    rng, spots, refused = np.random.default_rng(0), list(places(clean)), 0
    for _ in range(150):
        place = case = copy.deepcopy(clean)
        *path, last = spots[rng.integers(len(spots))]
        for key in path:
            place = place[key]
        place[last] = [None, "x", [], {}, -1, 0, float("nan"), [[1]], 1e308][rng.integers(9)]
        try:
            read_commitment(case)
        except dopf.InputError:
            refused += 1
    assert 50 < refused < 150
