"""A private commitment: what travels, what each rank gets, and what it costs."""

import json
from dataclasses import replace

import numpy as np
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.base.audit import UNNAMED
from pyomo_dopf.methods.commitment_schedule import zone_schedules
from pyomo_dopf.results.verify_zones import ZonesReview
from tests import mpi
from tests.commitments import thermal, two_towns
from tests.recording import leaks, on_ranks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ZONES = {1: 1, 2: 1, 3: 1, 4: 2, 5: 2, 6: 2}
PRICE, LOAD, RATING, UNITS = 41.2345, 91.8273, 63.5791, 23


def ring():
    """Six buses. The east has the markers, and its line d-e binds once the west loses a-f."""
    units = {"west-coal": thermal("a", 10, idle=20)}
    units |= {f"east-{k}": thermal("e", PRICE + k, idle=5) for k in range(1, UNITS)}
    # What a zone imports while none of its units runs is its load, so one always runs.
    units["east-0"] = thermal("e", 0, 7, 7, fixed_commitment=1)
    line = {"branch_type": "line", "resistance": 0.0, "reactance": 0.1, "rating_long_term": 500.0}
    lines = {
        f"line-{a}{b}": line | {"from_bus": a, "to_bus": b, "rating_emergency": 500.0}
        for a, b in ("ab", "bc", "cd", "de", "ef", "af")
    }
    lines["line-de"]["rating_emergency"] = RATING
    data = two_towns(
        units,
        [0],
        {"reserve_requirement": 10.0},
        bus={name: {"base_kv": 230.0} for name in "abcdef"},
        branch=lines,
        contingency={name: {"branch_contingency": name} for name in ("line-ab", "line-af")},
    )
    data["elements"]["load"] = {"east-mill": {"bus": "e", "p_load": LOAD}}
    return data


def towns(load, **system):
    units = {"cheap": thermal("a", 10, 20, idle=100), "dear": thermal("b", 40, 20, idle=300)}
    return two_towns(units, load, system)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    dopf.split(ring(), path := tmp_path_factory.mktemp("zones"), zones=ZONES)
    return path


@pytest.fixture(scope="module")
def central(folder):
    return dopf.commit(folder, "central", mip_gap=0)


@pytest.fixture(scope="module")
def private(folder):
    return on_ranks(2, lambda comm: dopf.commit(folder, comm=comm, private=True, mip_gap=0.05))


def test_no_marker_name_or_vector_by_unit_travels(private):
    _, traffic = private
    assert not leaks(traffic, 1, [PRICE, LOAD, RATING], [UNITS])
    words = str([message.content for message in traffic])
    assert not any(name in words for name in ("east-", "west-", "line-"))
    assert UNNAMED not in {message.meaning for message in traffic}
    assert not any("links by links" in message.meaning for message in traffic)


def test_without_the_flag_the_markers_are_found_but_no_state(folder):
    results, traffic = on_ranks(2, lambda comm: dopf.commit(folder, comm=comm, mip_gap=0.05))
    assert "the tables" in leaks(traffic, 1, [LOAD]) & leaks(traffic, 1, [], [UNITS])
    assert "the monitored lines' ratings" in leaks(traffic, 1, [RATING])
    assert all(len(each.dispatch) == UNITS + 1 and not each.state for each in results)


def test_each_rank_has_its_own_rows_and_the_systems_cost(private, central):
    (west, east), _ = private
    assert west.solved and east.solved
    assert west.objective == east.objective == pytest.approx(central.objective, rel=1e-3)
    for result, buses, units in ((west, [1, 2, 3], 1), (east, [4, 5, 6], UNITS)):
        assert result.table("buses").index.tolist() == buses and len(result.dispatch) == units
        for name, column, tol in (
            ("prices", "va", 0.02),
            ("prices", "lmp", 0.2),
            ("flows", "pf", 0.1),
        ):
            own = result.table(name)[column]
            assert own.values == pytest.approx(
                central.table(name)[column][own.index].values, abs=tol
            )
    binding = east.table("binding")
    assert binding.limit.tolist() == pytest.approx([RATING] * len(binding))
    assert len(binding) and (binding.outage < 0).all() and west.table("binding").empty


def test_a_ranks_result_saves_loads_and_reports(private, tmp_path):
    for rank, result in enumerate(private[0]):
        result.save(tmp_path / str(rank))
        loaded = dopf.load_result(tmp_path / str(rank))
        assert loaded.commitment.equals(result.commitment) and loaded.instance is None
    loaded.report(page := tmp_path / "east.html")
    assert "west-" not in page.read_text()


def test_a_zone_catches_an_overload_after_an_outage_that_it_knows_by_alias(private):
    def review(comm):
        model = private[0][comm.rank].model
        (zone,), comm.private = model.form.zones, True
        weaker = replace(zone.instance, emergency=zone.instance.emergency * 0.9)
        model.form.flows.comm.comm = model.form.comm.comm = comm
        areas = replace(model.form.zones.areas, comm=comm)
        return ZonesReview(areas, [weaker], zone_schedules(model), "matpower").violation()

    (west, east), _ = on_ranks(2, review)
    # A tenth of the rating in per unit, which is told only to a power of two.
    assert RATING / 1000 <= west.size == east.size <= 4 * RATING / 1000
    assert "after the loss of branch -100000" in east.where and "another area" in west.where


def test_a_zone_of_one_bus_and_no_line_takes_part(tmp_path, central):
    dopf.split(ring(), tmp_path, zones=dict.fromkeys(ZONES, 1) | {5: 2})
    results, _ = on_ranks(2, lambda c: dopf.commit(tmp_path, comm=c, private=True, mip_gap=0.05))
    assert results[1].solved and results[1].table("flows").empty
    assert results[1].objective == pytest.approx(central.objective, rel=1e-3)


def test_on_angles_the_border_values_go_to_the_neighbour_alone(folder):
    options = {"private": True, "security": False, "mip_gap": 0.05}
    results, traffic = on_ranks(2, lambda c: dopf.commit(folder, "angle-admm", comm=c, **options))
    assert results[0].solved and results[0].objective == pytest.approx(
        10 * (LOAD - 7) + 20, rel=0.01
    )
    assert not leaks(traffic, 1, [PRICE, LOAD, RATING], [UNITS])
    assert {m.receiver for m in traffic if m.meaning == "the links' terms and prices"} == {0, 1}


@pytest.mark.parametrize("load", [[50, 101], [230]], ids=["a sliver", "shedding"])
def test_a_mismatch_price_of_a_million_needs_no_tuning(load):
    result = dopf.commit(towns(load), private=True, mip_gap=0.5)
    assert result.solved
    assert result.objective == pytest.approx(dopf.commit(towns(load), "central").objective, 1e-3)


def test_too_much_load_is_proved_infeasible_without_telling_the_capacity():
    result = dopf.commit(towns([230]), private=True, hard_limits=True)
    assert result.status == "infeasible" and "200" not in result.message


def test_what_is_not_private_is_refused_or_warned_of(folder):
    for options, words in (
        ({"method": "central"}, "a private commitment is by zonal-admm"),
        ({"zonal_reserve": True}, "each zone's capacity"),
        ({"preset": "paper"}, "each zone's capacity"),
    ):
        with pytest.raises(dopf.InputError, match=words):
            dopf.commit(folder, private=True, **options)
    with pytest.warns(UserWarning, match="newton step is not private"):
        assert dopf.commit(folder, private=True, step="newton", mip_gap=0.05).solved


def test_under_mpi_each_rank_writes_its_result_and_its_audit(tmp_path):
    dopf.split(towns([50]), tmp_path / "zones", zones=2)
    flags = "--private", "--audit", tmp_path / "audit.json", "--out", tmp_path / "out"
    done = mpi.dopf(2, "commit", tmp_path / "zones", "--mip-gap", 0.2, *flags)
    assert done.returncode == 0, done.stderr
    for rank, place in enumerate(("1of2", "2of2")):
        result = dopf.load_result(tmp_path / "out" / place)
        assert result.objective == pytest.approx(600, rel=1e-3) and len(result.dispatch) == 1
        sent = json.loads((tmp_path / f"audit.{place}.json").read_text())["messages"]
        assert {"the links' terms and prices", "the cost"} <= {kind["meaning"] for kind in sent}
        assert np.unique(np.concatenate([kind["receivers"] for kind in sent])) == [1 - rank]
