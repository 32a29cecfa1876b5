"""Printing, reports, plots and comparisons of N-1, many periods and storage."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import pyomo_dopf as dopf
from pyomo_dopf.cli.tables import print_tables
from pyomo_dopf.grid.network import Storage
from tests import grids
from tests.results.pages import Page

BATTERY = Storage(
    id=[7], name=[""], bus=[2], energy=[0.1], energy_max=[1], charge_max=[0.2], discharge_max=[0.3]
)
NET = replace(grids.edit(grids.triangle(), "branches", 0, rate_c=0.5), storage=BATTERY)
DAY = {"profile": [0.1, 1.0], "security": [2]}


@pytest.fixture(scope="module")
def day():
    """The battery takes 20 MW in the first hour, and gives 30 MW in the second."""
    return dopf.solve(NET, "ptdf", **DAY)


@pytest.fixture(scope="module")
def hour():
    return dopf.solve(NET, "ptdf", security=[2])


def printed(result, capsys):
    print_tables(result)
    return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]


def test_the_tables_by_period(day, hour):
    assert day.dispatch.to_numpy() == pytest.approx(np.array([[35, 50], [0, 70]]))
    assert day.prices.loc[3].tolist() == pytest.approx([10, 30])
    assert day.storage.energy.tolist() == pytest.approx([30, 0])
    assert hour.dispatch[1].tolist() == pytest.approx([50, 90])
    assert dopf.solve(grids.triangle(), "ptdf").storage.empty
    with pytest.raises(dopf.InputError, match="it is infeasible"):
        _ = dopf.solve(NET, "ptdf", profile=[9, 9]).dispatch


def test_the_printed_tables(day, hour, capsys):
    assert {"1 1 2 2 2 50.00 20.00", "7 3 20.00 30.00 30.00 0.00"} <= set(printed(day, capsys))
    assert {"1 1 2 2 50.00 20.00", "7 3 0.00 10.00 0.00"} <= set(printed(hour, capsys))
    short = dopf.solve(grids.triangle(0), "btheta", profile=[1, 3], soft_limits=True)
    assert printed(short, capsys)[-1] == "3 2 50.00"


def test_the_report_of_a_loaded_day(day, tmp_path):
    day.save(tmp_path)
    page = Page.of(dopf.load_result(tmp_path), tmp_path)
    assert "2,950.00 $" in page.within("b")
    assert {"Schedule", "Storage", "Binding outages"} <= set(page.within("h2"))
    assert {"Units", "All stores", "Areas", "Mean prices"} <= set(page.within("figcaption"))


def test_the_notebook_view_names_the_binding_outage(hour):
    page = Page(hour._repr_html_())
    assert "3,200.00 $/h" in page.text and "1 binding after an outage" in page.text


def test_the_plots_add_up(day):
    *_, top, _, with_storage = day.plot_schedule("areas", Figure().add_subplot()).patches
    assert top.get_data().values == pytest.approx(with_storage.get_data().values)
    ax = day.plot_schedule("storage", Figure().add_subplot())
    given, taken = (patch.get_data().values for patch in ax.patches)
    assert given + taken == pytest.approx([-20, 30])
    assert ax.figure.axes[1].lines[0].get_ydata() == pytest.approx([30, 0])


def test_a_comparison_is_over_the_same_periods(day, hour):
    comparison = dopf.compare(NET, **DAY)
    assert comparison.solved and "ac" not in list(comparison) and "cost $ " in repr(comparison)
    assert comparison.table.max_price_error.max() < 0.01
    mixed = dopf.Comparison("triangle", {"day": day, "hour": hour}, "day").table
    assert mixed.loc["hour", ["gap_percent", "price_error"]].isna().all()


def test_the_ac_error_counts_storage_and_refuses_a_schedule(day, hour):
    assert 0 < dopf.ac_error(hour).slack_mw < 5
    with pytest.raises(dopf.InputError, match="period"):
        dopf.ac_error(day)
