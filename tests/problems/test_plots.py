import io
import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import pymg_problems as mp
from pymg_problems.core.tables import balanced_table
from pymg_problems.plots.style import SHADES


def legend_of(axes):
    return [text.get_text().strip() for text in axes.get_legend().get_texts()]


def signed_area(axes):
    """Of all the layers together, by the shoelace formula: that above zero less that below."""
    total = 0.0
    for layer in axes.collections:
        x, y = layer.get_paths()[0].vertices.T
        total += (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2
    return total


def colours_of(axes):
    patches = zip(legend_of(axes), axes.get_legend().legend_handles, strict=True)
    return {name: to_hex(p.get_facecolor()) for name, p in patches if hasattr(p, "get_facecolor")}


@pytest.fixture(scope="module")
def farm():
    """Over the change to summer time, with names that do not give their kinds away."""
    site = mp.Microgrid(
        start="2026-03-29",
        timezone="Europe/Paris",
        loads=[mp.Load(name="farm", power_kw=[10, 10, 10, 10, 10, 10])],
        pv=[mp.PV(name=name, power_kw=[0, 0, 20, 30, 20, 0]) for name in ("barn", "shed roof")],
        wind=[mp.Wind(name="mill", power_kw=[4, 0, 0, 0, 0, 4])],
        batteries=[mp.Battery(name="bank", capacity_kwh=20, max_kw=5, soc_initial=0.25)],
        evs=[mp.EV(name="van", arrives=0, leaves=2, needs_kwh=6, max_kw=5)],
        grid=mp.Grid(buy_price=[1, 2, 3, 4, 5, 6], sell_price=0.5, max_export_kw=8),
    )
    problem = mp.DispatchProblem(site)
    return problem.schedule(problem.xu)


def table_of(names, index):
    power = np.random.default_rng(0).uniform(-1, 3, (len(names), len(index)))
    supply = [(f"{name}_kw", values) for name, values in zip(names, power, strict=True)]
    return balanced_table(index, [("load_kw", power.sum(axis=0))], supply, [])


def test_a_network_schedule_has_four_panels_and_its_units_grouped():
    problem = mp.get_problem("network-39-large")
    schedule = problem.schedule((problem.xl + 2 * problem.xu) / 3)
    dispatch, charge, price, voltage = mp.plot_schedule(schedule).axes
    assert len(schedule.attrs["supply_columns"]) > 40 > 9 > len(legend_of(dispatch))
    demand_kwh = schedule[schedule.attrs["demand_columns"]].sum().sum()
    assert signed_area(dispatch) == pytest.approx(demand_kwh)
    np.testing.assert_allclose(
        charge.lines[0].get_ydata(), [60, *100 * schedule.filter(like="_soc").mean(axis=1)]
    )
    np.testing.assert_array_equal(price.lines[0].get_ydata()[:-1], problem.microgrid.grid.buy_price)
    assert [line.get_ydata()[0] for line in voltage.lines[1:]] == pytest.approx([0.94, 1.06])
    assert voltage.collections[0].get_paths()[0].vertices[:, 1].min() == schedule.vm_min_pu.min()


def test_forty_units_with_unrelated_names_lose_no_energy():
    table = table_of([a + b for a in "abcde" for b in "stuvwxyz"], pd.RangeIndex(24))
    (axes,) = mp.plot_schedule(table).axes
    assert "generators (40 units)" in legend_of(axes)
    assert signed_area(axes) == pytest.approx(table.load_kw.sum())


def test_a_year_is_drawn_as_weekly_means_that_keep_its_energy():
    table = table_of(["pv", "battery"], pd.date_range("2025", periods=8760, freq="h", tz="CET"))
    (axes,) = mp.plot_schedule(table).axes
    assert axes.get_xlabel() == "1 Jan 2025 to 31 Dec 2025 (weekly means)"
    assert 24 * signed_area(axes) == pytest.approx(table.load_kw.sum())
    assert mp.plot_schedule(table.iloc[:168]).axes[0].get_xlabel() == "1 Jan 2025 to 7 Jan 2025"


def test_watts_stay_watts():
    problem = mp.get_problem("isolated")
    assert mp.plot_schedule(problem.schedule(problem.xu)).axes[0].get_ylabel() == "Power (W)"


def test_names_are_neither_hidden_nor_read_as_mathematics():
    figure = mp.plot_schedule(table_of(["_a", r"$\nonsense$"], pd.RangeIndex(1)))
    figure.savefig(io.BytesIO())
    assert legend_of(figure.axes[0]) == ["demand", r"\$\nonsense\$", "_a"]


def test_a_front_has_a_panel_for_each_pair_of_objectives():
    F = np.random.default_rng(0).random((20, 3))
    figure = mp.plot_front(F, ["a", "b", "c"], reference=F / 2, highlight=4)
    assert [axes.get_xlabel() + axes.get_ylabel() for axes in figure.axes] == ["ab", "ac", "bc"]
    behind, found, marked = (layer.get_offsets() for layer in figure.axes[2].collections)
    np.testing.assert_array_equal([2 * behind, found], [F[:, 1:]] * 2)
    np.testing.assert_array_equal(marked, F[[4], 1:])
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_wrong_input_is_explained():
    with pytest.raises(mp.InputError, match=r"problem\.schedule"):
        mp.plot_schedule(pd.DataFrame({"a_kw": [1]}))
    with pytest.raises(mp.InputError, match="two or more"):
        mp.plot_front([[1.0], [2.0]])
    with pytest.raises(mp.InputError, match="as many"):
        mp.plot_front([[1.0, 2.0]], ["cost"])


def test_a_kind_keeps_its_colour_in_any_rows_and_any_problem(farm):
    whole, part = (colours_of(mp.plot_schedule(rows).axes[0]) for rows in (farm, farm.iloc[2:4]))
    assert [whole["barn"], whole["shed roof"]] == list(SHADES["pv"][:2])
    assert "mill" not in part and part.items() <= whole.items()
    for name, pv in (("hres-sizing", "pv"), ("isolated", "solar"), ("economic-grid", "pv")):
        problem = mp.get_problem(name)
        power, charge, *_ = mp.plot_schedule(problem.schedule((problem.xl + problem.xu) / 2)).axes
        found = colours_of(power)
        assert [found[pv], found["wind"]] == [whole["barn"], whole["mill"]]
        assert found["battery"] == charge.lines[0].get_color() == whole["bank"]


def test_curtailed_power_lies_on_top_and_a_reached_limit_is_drawn(farm):
    power = mp.plot_schedule(farm).axes[0]
    curtailed_kwh = farm.filter(like="_curtailed_kw").sum().sum()
    assert curtailed_kwh > 50
    assert 24 * signed_area(power) == pytest.approx(farm.farm_kw.sum() + curtailed_kwh)
    assert {"curtailed", "export limit"} <= set(legend_of(power))
    assert set(power.lines[-1].get_ydata()) == {-8}


def test_a_slice_keeps_its_own_prices_and_claims_no_starting_charge(farm):
    _, charge, price = mp.plot_schedule(farm).axes
    assert charge.lines[0].get_ydata()[0] == 25 and "starting charge" in legend_of(charge)
    _, charge, price = mp.plot_schedule(farm.iloc[3:]).axes
    assert list(price.lines[0].get_ydata()) == [4, 5, 6, 6]
    assert legend_of(charge) == ["bank"]
    assert len(mp.plot_schedule(farm.iloc[::2]).axes) == 2


def test_what_the_picture_needs_survives_pandas_and_json(farm):
    assert pd.concat([farm.iloc[:2], farm.iloc[2:]]).attrs == json.loads(json.dumps(farm.attrs))


@pytest.mark.parametrize("index_col", [0, None])
def test_a_table_read_back_from_csv_is_drawn_alike(farm, index_col):
    table = pd.read_csv(io.StringIO(farm.to_csv()), index_col=index_col)
    again, first = (mp.plot_schedule(rows).axes[0] for rows in (table, farm))
    assert again.get_xlim() == first.get_xlim()
    assert signed_area(again) == pytest.approx(signed_area(first))
    assert colours_of(again)["bank"] == colours_of(first)["bank"]
    assert colours_of(again)["van"] == colours_of(first)["van"] == SHADES["flexible"][0]
    assert not table.attrs
    with pytest.raises(mp.InputError, match="do not balance"):
        mp.plot_schedule(table.drop(columns="grid_kw"))
    with pytest.raises(mp.InputError, match='lacks the column "grid_kw"'):
        mp.plot_schedule(farm.drop(columns="grid_kw"))


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        (["fuel", "wear"], ["fuel (currency)", "wear (currency)"]),
        (["fuel", "unserved"], ["fuel (litres a year)", "unserved (kWh a year)"]),
        (["fuel", "emissions"], ["fuel", "emissions (kg CO2)"]),
    ],
)
def test_a_fronts_axes_get_the_units_that_their_names_settle(names, labels):
    (axes,) = mp.plot_front([[1, 2], [2, 1]], names).axes
    assert [axes.get_xlabel(), axes.get_ylabel()] == labels
