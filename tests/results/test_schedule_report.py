"""Reports and plots of a commitment."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import pyomo_dopf as dopf
from pyomo_dopf.results.report import outages
from tests import grids
from tests.results.pages import Page

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:.*were widened")


@pytest.fixture(scope="module")
def result():
    net = grids.ring(gens=[grids.gen(3, 80, 50, pmin=20, c0=500)])
    return dopf.commit(net, "central", security=True)


def test_a_loaded_commitment_shows_its_schedule_and_its_binding_outages(result, tmp_path):
    result.save(tmp_path)
    page = Page.of(dopf.load_result(tmp_path), tmp_path)
    assert f"{result.objective:,.2f} $" in page.within("b")
    assert {"Units", "Generation", "Bus prices", "Zones"} <= set(page.within("figcaption"))
    dearest = result.table("binding").query("outage > 0").price.max()
    assert dearest > 0
    assert f"{dearest:,.2f}" in page.text.partition("Binding outages")[2].partition("\nGrid\n")[0]


def test_each_unit_is_drawn_with_its_own_output(result):
    ax = result.plot_schedule(ax=Figure().add_subplot())
    schedule = result.table("schedule")
    assert len(ax.get_yticklabels()) == (result.generators.periods_on > 0).sum()
    for label, drawn in zip(ax.get_yticklabels(), ax.images[0].get_array(), strict=True):
        unit = schedule.loc[int(label.get_text())]
        assert np.array_equal(drawn.filled(np.nan), unit.pg.where(unit.on > 0), equal_nan=True)


def test_the_zones_stack_up_to_the_demand(result):
    *_, top, demand = result.plot_dispatch("areas", Figure().add_subplot()).patches
    assert top.get_data().values == pytest.approx(demand.get_data().values)


def test_an_outage_has_one_row_with_its_periods_and_its_highest_price():
    rows = [(7, 2, 3, 1.0), (5, 2, 4, 6.0), (7, 2, 1, 9.0), (7, 2, 4, 2.0), (7, 2, 5, 2.0)]
    columns = zip(("branch", "outage", "period", "price"), zip(*rows, strict=True), strict=True)
    table = {name: np.array(values) for name, values in columns}
    table |= dict.fromkeys(("from_bus", "to_bus", "limit"), np.ones(5))
    grouped = outages.by_outage(table, "price")
    assert grouped["branch"].tolist() == [7, 5]
    assert grouped["periods"].tolist() == ["1, 3–5", "4"]
    assert grouped["highest_price"].tolist() == [9, 6]
