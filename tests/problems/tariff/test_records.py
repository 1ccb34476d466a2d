"""Blanks in a URDB record, what its exports earn, the bulk download, and many windows."""

import gzip
import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest

from pymg_problems import Grid, InputError, load_problem
from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.tariff.calendar import billing_for
from pymg_problems.parts.tariff.week import DAYS, clock

DAY = Timeline(60, 24, pd.Timestamp("2026-06-01"), None)
AFTERNOON = [[0] * 12 + [1] * 12] * 12
RECORD = {
    "energyratestructure": [[{"rate": 0.1}], [{"rate": 0.3}]],
    "energyweekdayschedule": AFTERNOON,
    "energyweekendschedule": AFTERNOON,
}
BULK = {
    "_id": {"$oid": "5f01"},
    "rateName": "Small shop",
    "utilityName": "Made up",
    "eiaId": 1,
    "effectiveDate": {"$date": {"$numberLong": "1700000000000"}},
    "revisions": [{"date": {"$date": 1}, "userid": "1"}],
    "sourceReference": "made up",
    "demandMin": 20,
    "serviceMax": 480,
    "energyKeyVals": [{"key": "TOU", "val": "yes"}],
    "energyRateStrux": [
        {"energyRateTiers": [{"rate": 0.1, "adj": 0.02, "unit": "kWh"}]},
        {"energyRateTiers": [{"rate": {"$numberDouble": "0.3"}}]},
    ],
    "energyWeekdaySched": AFTERNOON,
    "energyWeekendSched": AFTERNOON,
    "demandRateStrux": [{"demandRateTiers": [{"rate": 0}]}, {"demandRateTiers": [{"rate": 8}]}],
    "demandWeekdaySched": AFTERNOON,
    "demandWeekendSched": AFTERNOON,
    "demandRateUnits": "kW",
    "flatDemandStrux": [{"flatDemandTiers": [{"rate": 2, "max": 0.5}, {"rate": 4}]}],
    "flatDemandMonths": [0] * 12,
    "fixedChargeFirstMeter": 2,
    "fixedChargeUnits": "$/day",
}
BULK_BILL = {"energy": 12 * 0.42, "demand": 8 + 1 + 2, "fixed": 2, "export": 0}


def billed(tariff, generates=False, kw=1.0, **keys):
    """A day's bill, and all the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        bill = billing_for(Grid(tariff=tariff, **keys), DAY, generates).bill(np.full(24, kw))
    return bill, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("blank", [None, "", [], {}, False, "n/a", float("nan")])
@pytest.mark.parametrize("key", ["energyratestructure", "flatdemandstructure"])
def test_a_rate_that_is_no_number_is_refused_by_name(key, blank):
    with pytest.raises(InputError, match=re.escape(f"{key}[0]: rate is")):
        billed(RECORD | {key: [[{"rate": blank}]] * 2})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"energyratestructure": None, "mincharge": 1}, "no prices for it in energyratestructure"),
        ({"demandweekdayschedule": AFTERNOON}, "no prices for it in demandratestructure"),
        ({"fixedmonthlycharge": []}, "fixedmonthlycharge is []"),
        ({"fueladjustmentsmonthly": [0.01, None] * 6}, "fueladjustmentsmonthly must hold 12"),
    ],
)
def test_other_prices_that_are_needed_are_refused_by_name(change, message):
    with pytest.raises(InputError, match=re.escape(message)):
        billed(RECORD | change)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"fixedchargefirstmeter": None}, "fixedchargefirstmeter"),
        ({"fueladjustmentsmonthly": [None] * 12}, "fueladjustmentsmonthly"),
        ({"energyratestructure": [[{"rate": 0.2, "adj": None}]] * 2}, "adj of period 0"),
        ({"energyratestructure": [[{"adj": 0.2, "max": np.inf}]] * 2}, "rate of period 0"),
    ],
)
def test_a_blank_that_counts_as_zero_is_named(change, named):
    bill, said = billed(RECORD | change)
    assert sum(bill.values()) == pytest.approx(24 * 0.2)
    assert f"no value for {named}" in said


SELLS = {"energyratestructure": [[{"rate": 0.3, "sell": 0.05}]] * 2}


@pytest.mark.parametrize(
    ("change", "keys", "said", "earned"),
    [
        ({}, {}, "has no dgrules, so exports earn nothing", 0),
        (SELLS, {}, "has no dgrules, so exports earn its sell prices", 0.05),
        ({"dgrules": "Net Billing Hourly"}, {}, "has no sell price, so exports earn nothing", 0),
        (SELLS | {"dgrules": "Net Billing Hourly"}, {}, "", 0.05),
        (SELLS, {"tariff_ignore": "dgrules"}, "", 0.05),
        ({}, {"sell_price": 0.02}, "", 0.02),
        ({"dgrules": "Net Metering"}, {"sell_price": 0.02}, 'add net_metering = "annual"', 0.02),
        ({}, {"max_export_kw": 0}, "", 0),
    ],
)
def test_a_site_that_generates_is_told_what_exports_earn(change, keys, said, earned):
    bill, found = billed(RECORD | change, True, -1.0, **keys)
    assert bill["export"] == pytest.approx(-24 * earned)
    assert said in found and bool(said) == bool(found)
    assert billed(RECORD | change, **keys)[1] == ""


def test_a_record_of_the_bulk_download_is_read():
    assert billed(BULK) == (pytest.approx(BULK_BILL), "")
    for change, key in (
        ({"demandRateUnits": "kVA"}, "demandrateunit"),
        ({"demandReactPwrCharge": 0.3}, "demandreactivepowercharge"),
        ({"coincidentRateStrux": [{"coincidentRateTiers": [{"rate": 1}]}]}, "coincidentrate"),
        ({"dgRules": "Buy All Sell All"}, "dgrules"),
    ):
        with pytest.raises(InputError, match=f"tariff: {key}"):
            billed(BULK | change)


@pytest.mark.filterwarnings("ignore:.*no dgrules")
@pytest.mark.parametrize("layout", ["list", "lines", "items"])
def test_a_label_chooses_among_a_files_records(tmp_path, layout):
    records = [BULK | {"_id": "4e00", "supercedes": "5f01", "fixedChargeFirstMeter": 9}, BULK]
    text = json.dumps({"items": records} if layout == "items" else records, indent=1)
    text = "\n".join(map(json.dumps, records)) if layout == "lines" else text
    (tmp_path / "all.json.gz").write_bytes(gzip.compress(text.encode()))
    with pytest.raises(InputError, match=r"holds 2 records.*#LABEL.*4e00, 5f01"):
        billed(tmp_path / "all.json.gz")
    (tmp_path / "all.csv").write_text("label,name")
    with pytest.raises(InputError, match=r"CSV edition.*usurdb\.json\.gz"):
        billed(tmp_path / "all.csv#5f01")
    with pytest.raises(InputError, match='no record "5f0"'):
        billed(tmp_path / "all.json.gz#5f0")
    (tmp_path / "site.toml").write_text(
        'start = 2026-06-01\nperiods = 24\n[grid]\ntariff = "all.json.gz#5f01"\n'
        "[[battery]]\nname = 'bank'\ncapacity_kwh = 10\nmax_kw = 5\n"
    )
    grid = load_problem(tmp_path / "site.toml").microgrid.grid
    assert billing_for(grid, DAY).bill(np.ones(24)) == pytest.approx(BULK_BILL)


def test_a_window_for_each_hour_of_each_day_and_month():
    prices = np.random.default_rng(0).uniform(0, 1, (12, 7, 24))
    windows = [
        {"months": m + 1, "days": DAYS[d], "hours": f"{h}-{clock(60 * h + 60)}", "buy_price": price}
        for (m, d, h), price in np.ndenumerate(prices)
    ]
    times = pd.date_range("2026-01-01", periods=8760, freq="h")
    found = billing_for(Grid(time_of_use=windows), Timeline(60, 8760, times[0], None))
    np.testing.assert_array_equal(
        found.buy_price, prices[times.month - 1, times.weekday, times.hour]
    )
    with pytest.raises(
        InputError, match="numbers 26 and 2017 both set buy_price at 01:00 on a Tue"
    ):
        Grid(time_of_use=[*windows, windows[25]])
