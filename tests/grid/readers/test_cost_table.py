import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dopf as dopf
from pyomo_dopf.cli import main
from pyomo_dopf.grid.costs import evaluate
from pyomo_dopf.grid.readers.matpower_files import tables_of_script
from pyomo_dopf.grid.readers.profile import with_profile
from pyomo_dopf.grid.writers.egret_writer import to_egret
from tests.grid.readers.cases import CLEAN

BARE = dopf.read({**tables_of_script(CLEAN), "gencost": [], "gen_name": ["coal", "gas"]})


def at_50_mw(net):
    return [evaluate(cost, 0.5) for cost in net.generators.cost]


@pytest.mark.parametrize(
    "text",
    [
        "generator,c2,c1,c0\n1,0.1,10,5\n2,0,30,0",
        "Costs;;\nUnit name;Linear ($/MWh);Quadratic;No-load\ngas;30;0;0\ncoal;10;0,1;5",
        "```\ngen,c2,c1\n-,$/MW^2h,$/MWh\n1,0,15.1\n2,0,30\n```",
        "bus\tprice\tfuel\n1\t$15.10\tcoal\n2\t30\tgas",
        "gen,mw,cost\n1,100,1510\n2,0,0\n1,0,0\n2,200,6000",
        "gen,bus,c1,mw,cost\n1,1,15.1,,\n2,2,,0,0\n2,2,,100,3000",
    ],
)
def test_layouts(tmp_path, text):
    (tmp_path / "costs.csv").write_text(text)
    net = dopf.read(BARE, costs=tmp_path / "costs.csv")
    assert at_50_mw(net) == pytest.approx([755, 1500])
    assert not net.notes
    assert BARE.generators.cost[0] is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gen,c1\n1,10", r"no cost is given for generator 2 \(gas\)"),
        ("gen,c1\n1,10\n3,5", "line 3: .* no generator '3'"),
        ("gen,bus,c1\n1,2,10", "no generator '1' at bus '2'"),
        ("gen,c1\n1,10\n1,5", "already on line 2"),
        ("gen,c1\n1,10\n2,", "line 3: give either"),
        ("gen,c1\n1,10,5\n2,3", "under no heading"),
        ("gen;c1\n1;1,234\n2;3", "ambiguous"),
        ("gen,c1 ($/kWh)\n1,1\n2,3", "by the MWh"),
        ("gen,mw,cost ($/MWh)\n1,1,1", "whole cost"),
        ("gen,c1\n,$/kWh\n1,1\n2,3", "by the MWh"),
        ("gen,mw,cost\n1,1,1", "two or more"),
        ("gen,c1,c3\n1,1,1", "at most quadratic"),
        ("gen,a,b,c\n1,1,1,1", "expected a column"),
    ],
)
def test_refusals(tmp_path, text, message):
    (tmp_path / "costs.csv").write_text(text)
    with pytest.raises(dopf.InputError, match=rf"costs\.csv: .*{message}"):
        dopf.read(BARE, costs=tmp_path / "costs.csv")


def test_what_is_assumed_or_unused_is_noted():
    net = dopf.read(BARE, costs={"gen": [1, 2], "c2": [None, 1], "c1": 3, "heat": 7})
    assert net.notes == (
        "costs: the column 'heat' is not used",
        "costs: line 2: an empty coefficient is taken as 0",
    )


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=2))
def test_a_frame_gives_its_own_numbers(prices):
    frame = pd.DataFrame({"c1": prices, "startup": 4}, pd.Index([1.0, 2.0], name="generator"))
    net = dopf.read(BARE, costs=frame)
    assert at_50_mw(net) == pytest.approx(50 * np.array(prices))
    assert net.generators.startup_cost.tolist() == [4, 4]


def test_new_costs_hold_in_every_period_and_in_egrets_data():
    first = dopf.read(
        to_egret(with_profile(dopf.read(BARE, costs={"gen": [1, 2], "c1": 9}), [1, 1]))
    )
    net = dopf.read(to_egret(dopf.read(first, costs={"gen": [2], "c1": [1], "heat": [7]})))
    assert [[evaluate(cost, 0.01) for cost in row] for row in net.horizon.cost] == [[9, 9], [1, 1]]


def test_a_commitment_keeps_its_own(tmp_path, capsys):
    (tmp_path / "costs.csv").write_text("gen,c1\n1,1")
    instance = "pglib-uc:rts_gmlc/2020-01-27"
    assert main(["commit", instance, "--costs", str(tmp_path / "costs.csv")]) == 2
    assert "not for a commitment instance" in capsys.readouterr().err
