"""Records in the URDB's format, all made up."""

import calendar
import contextlib
import datetime
import json
import math
import pickle
import re
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.bills import random_record
from pymg_problems import Grid, InputError, Load, Microgrid, load_problem
from pymg_problems.model.definition import definition_of
from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.tariff.calendar import billing_for
from pymg_problems.parts.tariff.record import PRICED, UNPRICED

pytestmark = pytest.mark.filterwarnings("ignore:.*(no dgrules|no sell price|no value for)")
DAY = Timeline(60, 24, pd.Timestamp("2026-06-01"), None)
AFTERNOON = [[0] * 12 + [1] * 12] * 12
RECORD = {
    "name": "Small shop",
    "label": "made up",
    "energyratestructure": [[{"rate": 0.1, "adj": 0.02, "unit": "kWh"}], [{"rate": 0.3}]],
    "energyweekdayschedule": AFTERNOON,
    "energyweekendschedule": [[0] * 24] * 12,
    "demandratestructure": [[{"rate": 0}], [{"rate": 8}]],
    "demandweekdayschedule": AFTERNOON,
    "demandweekendschedule": AFTERNOON,
    "fixedmonthlycharge": 30,
}
BILL = {"energy": 12 * 0.42, "demand": 8, "fixed": 1, "export": 0}


def bill(tariff, kw=1.0, **keys):
    return billing_for(Grid(tariff=tariff, **keys), DAY).bill(np.full(24, kw))


def tiered(tiers, quantity, scale=1):
    cost = below = 0
    for tier in tiers:
        top = min(quantity, tier.get("max", math.inf) * scale)
        cost, below = cost + (top - below) * (tier["rate"] + tier["adj"]), top
    return cost


@settings(max_examples=15, deadline=None, derandomize=True)
@given(seed=st.integers(0, 999), step=st.sampled_from([15, 60]), day=st.integers(0, 1500))
def test_a_bill_is_that_of_a_plain_loop(seed, step, day):
    rng = np.random.default_rng(seed)
    record, kw = random_record(rng), rng.gamma(4, 12, 40 * 1440 // step)
    start = datetime.datetime(2026, 1, 1) + datetime.timedelta(days=day)
    kwh, peaks = (defaultdict(lambda: defaultdict(float)) for _ in range(2))
    for n, power in enumerate(kw):
        now = start + datetime.timedelta(minutes=n * step)
        days, month = "weekend" if now.weekday() > 4 else "weekday", (now.year, now.month)
        kwh[month][record[f"energy{days}schedule"][now.month - 1][now.hour]] += power * step / 60
        period = record[f"demand{days}schedule"][now.month - 1][now.hour]
        peaks[month][period] = max(peaks[month][period], power)
    energy = demand = 0
    for month in kwh:
        total = sum(kwh[month].values())
        for period, used in kwh[month].items():
            tiers = record["energyratestructure"][period]
            scale = calendar.monthrange(*month)[1] if tiers[0]["unit"] == "kWh daily" else 1
            energy += used / total * tiered(tiers, total, scale)
        flat = record["flatdemandstructure"][record["flatdemandmonths"][month[1] - 1]]
        demand += tiered(flat, max(peaks[month].values()))
        demand += sum(tiered(record["demandratestructure"][p], v) for p, v in peaks[month].items())
    timeline = Timeline(step, len(kw), pd.Timestamp(start), None)
    found = billing_for(Grid(tariff=record), timeline).bill(kw)
    assert (found["energy"], found["demand"]) == pytest.approx((energy, demand))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_the_api_is_read(tmp_path, encoding):
    text = json.dumps({"items": [RECORD | {"utility": "Électricité"}]}, ensure_ascii=False)
    (tmp_path / "rate.json").write_text(text, encoding)
    assert bill(tmp_path / "rate.json") == pytest.approx(BILL)


NEW_FIXED = {"fixedmonthlycharge": None, "fixedchargefirstmeter": 360}


@pytest.mark.parametrize(
    ("change", "keys", "different"),
    [
        (NEW_FIXED, {}, {"fixed": 12}),
        (NEW_FIXED | {"fixedchargeunits": "$/day"}, {}, {"fixed": 360}),
        (NEW_FIXED | {"fixedchargeunits": "$/year"}, {}, {}),
        ({"fixedchargefirstmeter": 30, "fixedchargeeaaddl": 5}, {}, {}),
        ({"fueladjustmentsmonthly": [0] * 5 + [0.01] * 7}, {}, {"energy": 12 * 0.44}),
        ({"mincharge": 30, "annualmincharge": 360, "demandratchetpercentage": [0] * 12}, {}, {}),
        ({"dgrules": "Net Metering"}, {"max_export_kw": 0}, {}),
        ({"dgrules": "Net Metering"}, {"kw": -1}, {}),
        (
            {"usenetmetering": True},
            {"net_metering": "annual", "sell_price": 0.5, "kw": -1},
            {"export": -12},
        ),
        ({"mincharge": 100, "minchargeunits": "$/day"}, {"kw": 0}, {"fixed": 100}),
        ({"minmonthlycharge": 60}, {"kw": 0}, {"fixed": 2}),
        ({"annualmincharge": 720}, {"kw": 0}, {"fixed": 2}),
        ({"usenetmetering": True}, {"sell_price": 0.5, "kw": -1}, {"export": -12}),
        ({"dgrules": "Net Billing Hourly", "demandwindow": 60}, {}, {}),
        ({}, {"tariff_peaks_so_far_kw": {1: 5}}, {"demand": 40}),
        ({}, {"holidays": ["2026-06-01"]}, {"energy": 24 * 0.12}),
        ({"energyratestructure": [[{"rate": 1, "sell": 0.25}]] * 2}, {"kw": -1}, {"export": -6}),
    ],
)
def test_keys_that_are_priced(change, keys, different):
    unused = {"energy": 0, "demand": 0} if "kw" in keys else {}
    assert bill(RECORD | change, **keys) == pytest.approx(BILL | unused | different)


def energy(first, second=None):
    return {"energyratestructure": [first, second or first]}


TIERS = [{"rate": 0.1, "max": 5}, {"rate": 0.2}]


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"demandratchetpercentage": [80] * 12}, None),
        ({"lookbackpercent": 50, "lookbackrange": 11}, None),
        ({"coincidentratestructure": [[{"rate": 1}]]}, None),
        ({"demandreactivepowercharge": 0.2}, None),
        ({"demandrateunit": "kVA"}, None),
        ({"demandratestructure": [[{"rate": -1}]] * 2}, None),
        ({"dgrules": "Buy All Sell All"}, None),
        ({"surcharge": 3}, None),
        ({"fixedchargefirstmeter": 20}, "fixedmonthlycharge"),
        (energy(TIERS, [{"rate": 0.3}]), "energyratestructure.max"),
        (energy([tier | {"unit": "kWh/kW"} for tier in TIERS]), "energyratestructure.max"),
        (energy([TIERS[0] | {"sell": 0.1}, TIERS[1]]), "energyratestructure.sell"),
    ],
)
def test_what_cannot_be_priced_is_refused_by_name_until_it_is_ignored(change, key):
    key = key or next(iter(change))
    with pytest.raises(InputError, match=f'grid: tariff: {key} .* "{key}" to tariff_ignore'):
        bill(RECORD | change)
    assert bill(RECORD | change, tariff_ignore=[key])["energy"] > 0


@pytest.mark.parametrize(
    ("tariff", "keys", "message"),
    [
        (RECORD, {"buy_price": 0.1}, "and so does buy_price"),
        (RECORD, {"tariff_ignore": "fixedmonthlycharg"}, 'Did you mean "fixedmonthlycharge"'),
        (RECORD, {"tariff_peaks_so_far_kw": {0: 5}}, "Choose from: 1."),
        (RECORD | energy([{"sell": 1}]), {"sell_price": 0}, "and so does sell_price"),
        (RECORD | energy([{"rate": "low"}]), {}, "energyratestructure[0]: rate is 'low'"),
        (RECORD | {"energyweekdayschedule": [[2] * 24] * 12}, {}, "names period 2"),
        (RECORD | {"energyweekendschedule": None}, {}, "energyweekendschedule is missing"),
        ({"items": [RECORD] * 2}, {}, "holds 2 records"),
        ({"name": "a"}, {}, "holds no prices"),
        ("absent.json", {}, "there is no such file"),
    ],
)
def test_mistakes_are_named(tariff, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        bill(tariff, **keys)


def test_a_step_that_the_meter_does_not_share_is_named():
    with pytest.warns(UserWarning, match="demandwindow .* 15 min.* may be higher"):
        bill(RECORD | {"demandwindow": 15})
    hourly = Grid(tariff=RECORD | {"dgrules": "Net Billing Hourly"})
    with pytest.raises(InputError, match="dgrules nets exports"):
        billing_for(hourly, Timeline(15, 4, DAY.start, None))
    with pytest.raises(InputError, match="tariff depends on the date"):
        billing_for(hourly, Timeline(60, 4, None, None))


JUNK = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.builds(lambda item, count: [item] * count, inner, st.sampled_from([12, 24]))
        | st.dictionaries(st.sampled_from(["rate", "max", "unit", "sell", "x"]), inner, max_size=2)
    ),
    max_leaves=3,
)


@pytest.mark.filterwarnings("ignore:.*demandwindow")
@settings(max_examples=120, deadline=None, derandomize=True)
@given(key=st.sampled_from(sorted({*PRICED, *UNPRICED, "items"})), value=JUNK)
def test_a_damaged_record_gives_a_bill_or_an_input_error(key, value):
    with contextlib.suppress(InputError):
        assert np.isfinite(list(bill(RECORD | {key: value}).values())).all()


@pytest.mark.parametrize(
    "content", [b"", b'{"a": ', b"[" * 100_000, b"\x80\x04\xff", b"7"], ids=len
)
def test_a_damaged_file_is_named(tmp_path, content):
    (tmp_path / "rate.json").write_bytes(content)
    with pytest.raises(InputError, match="grid: tariff "):
        Grid(tariff=tmp_path / "rate.json")


def test_the_contents_define_the_site_and_travel_with_it(tmp_path):
    def definition(**keys):
        site = Microgrid(periods=24, loads=[Load(name="a", power_kw=1)], grid=Grid(**keys))
        return definition_of(pickle.loads(pickle.dumps(site)), DAY)["grid"]

    (tmp_path / "rate.json").write_text(json.dumps(RECORD | {"label": "another"}))
    assert definition(tariff=tmp_path / "rate.json") == definition(tariff=RECORD)
    assert definition(tariff=RECORD) != definition(tariff=RECORD | {"fixedmonthlycharge": 31})
    assert definition(buy_price=0.1) == {"buy_price": 0.1}


def test_a_scenario_finds_its_record_beside_it(tmp_path):
    (tmp_path / "site.toml").write_text(
        'start = 2026-06-01\nperiods = 24\n[grid]\ntariff = "rate.json"\nholidays = [2026-07-04]\n'
        "[[grid.time_of_use]]\nmonths = 'Jun-Sep'\nsell_price = 0.05\n"
        "[[battery]]\nname = 'bank'\ncapacity_kwh = 10\nmax_kw = 5\n"
    )
    with pytest.raises(InputError, match=r"^[^\n]*grid: tariff .* no such file[^\n]*$"):
        load_problem(tmp_path / "site.toml")
    (tmp_path / "rate.json").write_text(json.dumps(RECORD))
    found = billing_for(load_problem(tmp_path / "site.toml").microgrid.grid, DAY)
    assert found.bill(np.ones(24)) == pytest.approx(BILL)
    assert (found.sell_price == 0.05).all()
