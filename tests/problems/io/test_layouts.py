"""The shapes of real exports. Those in files/ have invented values."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

import pymg_problems as mp
from pymg_problems import InputError, read_profile, read_weather
from pymg_problems.io.scenario.summary import summarise

# The values of many samples count their rows.
pytestmark = pytest.mark.filterwarnings("ignore:.*(never falls|falls only|only ever rises)")
FILES = Path(__file__).parent / "files"
PVLIB = Path(pvlib.__file__).parent / "data"


def text_of(name):
    return (FILES / name).read_text("utf-8")


@pytest.mark.parametrize(
    ("name", "options", "count", "first", "total", "start"),
    [
        ("units_listed_above_mw.csv", {"column": "load"}, 12, 40, 498, "2024-06-01"),
        ("units_listed_above_mw.csv", {"column": "feeder"}, 12, 1e3, 24e3, "2024-06-01"),
        ("units_listed_above.csv", {"column": "output"}, 12, 1, 33, "2024-06-01"),
        ("unit_of_other_column.csv", {}, 12, 187.5, 2750, "2024-06-01"),
        ("title_between_days.csv", {}, 16, 1, 19, "2024-06-01 22:00"),
        ("day_rows_h1_h24.csv", {}, 240, 31.5, 10320, "2024-06-13"),
        ("nem12_like.csv", {}, 480, 0.4, 288, "2024-06-01"),
        ("no_leap_day.csv", {"year": 2021}, 48, 10, 552, "2021-02-28"),
        ("hour_range_kl.csv", {}, 30, 1, 34.3, "2024-06-01"),
        ("heading_with_brackets.csv", {"column": "Total (grid)"}, 12, 2e3, 36e3, "2024-06-01"),
        (
            "series_in_rows_25_hours.txt",
            {"column": "Price north"},
            25,
            0.0505,
            1.5625,
            "2024-10-27",
        ),
    ],
)
def test_samples_of_profiles(name, options, count, first, total, start):
    series = read_profile(FILES / name, **options)
    assert (len(series), series.iloc[0], series.sum()) == pytest.approx((count, first, total))
    assert series.index[0].tz_localize(None) == pd.Timestamp(start)


@pytest.mark.parametrize(
    ("name", "columns", "count", "total", "place"),
    [
        ("tmy3_extra_site_cell.csv", 5, 24, 6128, (40.5, -75.5, "-0500")),
        ("tmy3_extra_site_cell_low_lat.csv", 5, 24, 6128, (6.5, 3.5, "+0100")),
        ("typical_year_changes_mid_day.csv", 3, 48, 12256, (33, -105, "-0700")),
        ("empty_wind_column.csv", 2, 24, 6128, (None, None, "")),
        ("long_ghi_heading.csv", 3, 24, 6128, (None, None, "")),
        ("preceding_hour_means.csv", 2, 48, 12256, (45, 0, "+0000")),
    ],
)
def test_samples_of_weather(name, columns, count, total, place):
    weather = read_weather(FILES / name)
    data = weather.data
    assert (*data.shape, data.ghi.sum()) == (count, columns, total)
    assert (weather.latitude, weather.longitude, f"{data.index[0]:%z}") == place
    assert (f"{data.index[0]:%H:%M}", data.ghi.iloc[5], data.ghi.iloc[6]) == ("00:00", 0, 104)


@pytest.mark.parametrize(
    ("read", "name", "message"),
    [
        (read_weather, "monthly_grid.csv", "monthly data cannot serve"),
        (read_profile, "monthly_grid.csv", "monthly data cannot serve"),
        (read_weather, "tilted_without_p.csv", r"typical year\.$"),
        (read_profile, "no_leap_day.csv", "lacks 29 February. Set year"),
        (read_profile, "series_in_rows_25_hours.txt", 'several rows.*one of: "Price north'),
        (read_profile, "green_button.xml", 'one of: "delivered".*"received"'),
    ],
)
def test_samples_that_are_refused(read, name, message):
    with pytest.raises(InputError, match=message):
        read(FILES / name)


ROWS = "2024-06-01 00:00,1,2,3\n2024-06-01 01:00,4,5,6\n"


@pytest.mark.parametrize(
    ("remark", "expected"),
    [
        ("# Units: load in W, net load in MW, pv in kW", [1e-3, 2e3, 3]),
        ("load (MW) pv (W)", [1e3, 2, 3e-3]),
        ("load and pv in MW; net load in W", [1e3, 2e-3, 3e3]),
        ("# load: MW\n# pv: W", [1e3, 2, 3e-3]),
        ('# {"units": {"time": "UTC", "load": "MW", "pv": "W"}}', [1e3, 2, 3e-3]),
        ("Units: MW for load, W for pv", [1e3, 2, 3e-3]),
        ("Units: load=MW, wind=W", [1e3, 2, 3]),
        ("load,MW\npv,W\n", [1e3, 2, 3e-3]),
        ("All values in MW\npv in W", [1e3, 2e3, 3e-3]),
        ("Inverter size (MW),4\n", [1, 2, 3]),
        ("PV in MW", [1, 2, 3e3]),
    ],
)
def test_a_unit_above_belongs_to_the_column_it_names(saved, remark, expected):
    path = saved(f"{remark}\ntime,load,net load,pv\n{ROWS}")
    found = [read_profile(path, name).iloc[0] for name in ("load", "net load", "pv")]
    assert found == pytest.approx(expected)


def test_units_that_name_no_column_are_not_guessed(saved):
    with pytest.raises(InputError, match=r"line 1.*several units.*Set unit"):
        read_profile(saved(f"Units: demand in kW, feeder in MW\ntime,a,b,c\n{ROWS}"), "a")


def test_the_column_that_pvgis_is_asked_for_is_in_watts(saved):
    text = text_of("tilted_without_p.csv").replace("G(i),H_sun", "P,G(i)")
    path = saved(text + "\nP: PV system power (W)\nG(i): Global irradiance (plane) (W/m2)\n")
    with pytest.raises(InputError, match="use its column P"):
        read_weather(path)
    assert read_profile(path, "P").sum() == pytest.approx(6.128)


@pytest.mark.parametrize(
    ("table", "index"),
    [
        (pd.DataFrame([1.5, 2, 3.25]), True),
        (pd.DataFrame([1.5, 2, 3.25]), False),
        (pd.DataFrame([7, 5, 9]), True),
        (pd.DataFrame([[1.5, 7.5], [2.5, 8.5], [3.5, 9.5]]), False),
        (pd.DataFrame(np.arange(9, 21).reshape(3, 4)), False),
        (pd.DataFrame({2023: [5, 7, 6], 2024: [1, 4, 2]}).rename_axis("n"), True),
        (pd.DataFrame([7, 5, 9], pd.date_range("2024", periods=3, freq="h")), True),
    ],
)
def test_numbered_headings_are_not_data(saved, table, index):
    series = read_profile(saved(table.to_csv(index=index)), 1 + index)
    assert list(series) == list(table.iloc[:, 0])


def test_a_first_zero_is_a_value_or_is_asked_about(saved):
    sample = read_profile(FILES / "pandas_default_heading.csv", 2, unit="W", row_minutes=1)
    assert (len(sample), sample.sum()) == pytest.approx((12, 13.806))
    assert list(read_profile(saved("0\n0\n1.5\n2.0"))) == [0, 0, 1.5, 2]
    path = saved("0\n" + "1.5\n" * 12)
    with pytest.raises(InputError, match="header_line = 1 for a heading, or 0"):
        read_profile(path)
    assert [len(read_profile(path, header_line=line)) for line in (1, 0)] == [12, 13]


@pytest.mark.parametrize("shift_hours", [0, -7, 2, 10])
@pytest.mark.parametrize("february", [2011, 2012])
def test_a_typical_year_may_change_at_any_hour(saved, shift_hours, february):
    years = [2005, february, 2008, 2001, 2001, 2010, 1999, 2003, 2015, 2004, 2007, 2002]
    hours = pd.date_range("1990", periods=8760, freq="h")
    written = pd.to_datetime(
        {"year": np.take(years, hours.month - 1), "month": hours.month, "day": hours.day}
    ) + pd.to_timedelta(hours.hour + shift_hours, unit="h")
    path = saved(pd.Series(np.arange(8760) % 50, written, name="wind").to_csv())
    for series in (read_profile(path), read_weather(path).data.wind_speed):
        assert series.index.equals(hours + pd.Timedelta(hours=shift_hours))
        assert list(series) == list(np.arange(8760) % 50)


def test_a_long_gap_is_not_offered_for_filling(saved):
    day = "".join(f"2020-03-05 {hour:02}:00,{hour}\n" for hour in range(24))
    for options in ({}, {"gaps": "interpolate"}):
        with pytest.raises(InputError, match=r"line 25.*too long to fill") as error:
            read_profile(saved(day + day.replace("2020", "2023")), **options)
        assert "gaps" not in str(error.value)
    with pytest.raises(InputError, match="too long to guess"):
        read_profile(saved(day + day.replace("-03-", "-06-")))


def test_overlapping_exports_are_not_summed(saved):
    text = text_of("hour_range_kl.csv")
    with pytest.raises(InputError, match=r'duplicates = "first" to count each once\.$'):
        read_profile(saved(text + text))
    assert read_profile(saved(text + text), duplicates="first").sum() == pytest.approx(34.3)


def test_a_change_of_step_is_not_interpolated(saved):
    times = pd.date_range("2025-09-30 16:00", periods=64, freq="15min")
    prices = pd.Series(times.hour, times)
    path = saved(prices[(times.day == 1) | (times.minute == 0)].to_csv())
    with pytest.raises(InputError, match=r'change their step.*gaps = "previous"'):
        read_profile(path)
    assert list(read_profile(path, gaps="previous")) == list(prices)


def test_blocks_with_titles(saved):
    def blocks(*titles):
        rows = "time,kW\n,mean\n00:00,1\n12:00,2\nTotal,3\n\n"
        return saved("".join(f"Site 7\n{title}\n{rows}" for title in titles))

    series = read_profile(blocks("Friday 31/05/2024", "Saturday 01/06/2024"))
    assert series.to_dict() == dict(
        zip(pd.date_range("2024-05-31", periods=4, freq="12h"), [1, 2, 1, 2], strict=True)
    )
    with pytest.raises(InputError, match="gap of 2 step"):
        read_profile(blocks("Day 2024-05-31", "Day 2024-06-02"))
    with pytest.raises(InputError, match="another series"):
        read_profile(blocks("East", "West"))
    text = text_of("title_between_days.csv")
    assert (
        len(read_profile(FILES / "title_between_days.csv", time_column=False, row_minutes=15)) == 16
    )
    only_titles = text[::-1].replace(text.splitlines()[1][::-1], "", 1)[::-1]
    assert read_profile(saved(only_titles)).sum() == pytest.approx(19)
    shouted = text.replace("Period,Usage", "PERIOD,USAGE", 1)
    assert read_profile(saved(shouted)).sum() == pytest.approx(19)
    months = "June\ntime,v\n2024-06-30 22:00,1\n2024-06-30 23:00,2\nJuly\n2024-07-01 00:00,3"
    assert list(read_profile(saved(months))) == [1, 2, 3]


HOURS = ["H{n}", "HE{n:02}", "Hour {n}", "hour_{h}", "{n}", "{h:02}", "{h}h", "Hour Ending {n}"]
HOURS += ["{h}-{n}", "{h:02}:00", "{n:02}:00", "{h:02}:00-{n:02}:00", "{t:%I %p}", "HE {n}:00"]
HOURS += ["Stunde {n}", "Period {n}", "Hr{n} (kW)", "{h:02} - {n:02}"]
HOURS += ["{n:02}00", "{h:02}.00", "{n}.", "load_h{n}"]


def headings(pattern):
    return [pattern.format(h=h, n=h + 1, t=pd.Timestamp(2024, 1, 1, h)) for h in range(24)]


@pytest.mark.parametrize("pattern", HOURS)
def test_hours_across_the_columns(saved, pattern):
    table = pd.DataFrame(np.arange(100, 172).reshape(3, 24), columns=headings(pattern))
    days = pd.date_range("2024-06-13", periods=3, name="Date")
    parts = pd.MultiIndex.from_arrays(
        [days.year, days.month, days.day], names=["Year", "Month", "Day"]
    )
    for index in (days, days.strftime("%Y%m%d"), parts):
        series = read_profile(saved(table.set_axis(index).assign(Total=5).to_csv()))
        assert series.index.equals(pd.date_range("2024-06-13", periods=72, freq="h"))
        assert list(series) == list(range(100, 172))
    remark = "All times are hour ending\n" * pattern.startswith("HE")
    series = read_profile(saved(remark + table.set_axis(["load", "pv", "wind"]).to_csv()), "pv")
    assert series.index.equals(pd.timedelta_range(0, periods=24, freq="h"))
    assert list(series) == list(range(124, 148))


@pytest.mark.parametrize(("day", "length"), [("2024-03-31", 23), ("2024-10-27", 25)])
@pytest.mark.parametrize("layout", ["numbered", "spare column", "a row an hour"])
def test_days_on_which_the_clocks_change(saved, day, length, layout):
    dates = pd.date_range(pd.Timestamp(day) - pd.Timedelta(days=1), periods=3).strftime("%d.%m.%Y")
    days = [list(part) for part in np.split(np.arange(100, 148 + length), [24, 24 + length])]
    head, rows = ["Date", *headings("H{n}"), "H25"], []
    for date, values in zip(dates, days, strict=True):
        if layout == "spare column":
            head = ["Date", "Hour 1", "Hour 2", "Hour 3A", "Hour 3B", *headings("Hour {n}")[3:]]
            values[len(values) - 21 : len(values) - 21] = [""] * (25 - len(values))
        if layout == "a row an hour":
            head, rows = ["Date", "Hour", "v"], rows + [[date, *p] for p in enumerate(values, 1)]
        else:
            rows.append([date, *values])
    path = saved("\n".join(";".join(map(str, row)) for row in [head, *rows]))
    for options in ({}, {"timezone": "Europe/Madrid"}):
        assert list(read_profile(path, **options)) == list(range(100, 148 + length))


def test_hours_in_any_order(saved):
    table = pd.read_csv(FILES / "day_rows_h1_h24.csv").iloc[:, ::-1]
    expected = read_profile(FILES / "day_rows_h1_h24.csv")
    pd.testing.assert_series_equal(read_profile(saved(table.to_csv(index=False))), expected)


def test_a_column_in_an_unknown_spelling_is_not_passed_over(saved):
    with pytest.raises(InputError, match=r'line 2: "\(20\)"'):
        read_weather(saved(text_of("long_ghi_heading.csv").replace(",20,", ",(20),")))


def test_numbered_meters_are_not_hours(saved):
    table = pd.DataFrame(np.arange(72).reshape(3, 24), pd.date_range("2024", periods=3, freq="h"))
    with pytest.raises(InputError, match="several columns"):
        read_profile(saved(table.to_csv()))
    assert list(read_profile(saved(table.to_csv()), "3")) == [3, 27, 51]
    with pytest.warns(UserWarning, match="one time of each day"):
        assert len(read_profile(FILES / "day_rows_h1_h24.csv", "H1")) == 10


@pytest.mark.parametrize("corner", ["Hour", "name", None])
@pytest.mark.parametrize("count", [13, 48, 168])
def test_series_in_rows_of_any_length(saved, corner, count):
    table = pd.DataFrame(np.arange(2 * count).reshape(2, -1) + 0.5, ["load (MW)", "pv"])
    path = saved(table.to_csv(index_label=corner, header=bool(corner)))
    series = read_profile(path, "load")
    assert list(series) == list(1e3 * table.iloc[0])
    assert corner != "Hour" or series.index.freq == "h"
    with pytest.raises(InputError, match="several rows"):
        read_profile(path)


def test_dated_series_in_rows(saved):
    data = read_weather(FILES / "empty_wind_column.csv").data
    path = saved(data.T.to_csv())
    pd.testing.assert_frame_equal(read_weather(path).data, data)
    assert list(read_profile(path, 1)) == list(data.ghi)


def test_a_faulty_column_blocks_only_those_who_use_it(saved):
    path = saved(text_of("long_ghi_heading.csv").replace("104,20,3", "104,20,calm"))
    with pytest.warns(UserWarning, match="wind_speed is left out: line 8"):
        assert list(read_weather(path, columns={"ghi": 2}).data) == ["ghi", "temp_air"]
    site = (
        "weather = {file='data.csv', latitude=45, longitude=0}\nload = [{name='a', power_kw=1}]\n"
    )
    problem = mp.load_problem(saved(site + "pv = [{name='b', rated_kw=1}]", "site.toml"))
    assert "without wind_speed" in dict(summarise(problem))["Files"].to_string()
    with pytest.raises(InputError, match='line 8: "calm"'):
        mp.load_problem(saved(site + "wind = [{name='b', rated_kw=1}]", "site.toml"))


def test_means_of_the_hour_before(saved):
    path = FILES / "preceding_hour_means.csv"
    table = pd.read_csv(path, skiprows=3).set_axis(
        ["time", "temperature_2m", "shortwave_radiation"], axis=1
    )
    table["temperature_2m"] = range(48)
    tree = {
        "latitude": 45,
        "longitude": 0,
        "utc_offset_seconds": 0,
        "hourly": table.to_dict("list"),
    }
    data = read_weather(saved(json.dumps(tree))).data
    assert list(data.ghi) == list(read_weather(path).data.ghi)
    assert list(data.temp_air) == list(range(48))  # These are instants.
    assert read_profile(path, "shortwave_radiation")["2024-06-01 06:00"] == 104
    instants = read_weather(
        saved(path.read_text("utf-8").replace("radiation", "radiation_instant"))
    )
    assert (instants.data.ghi.iloc[7], instants.sample_offset_minutes) == (104, 0)
    series = read_profile(saved(f"Values are means of the preceding hour\ntime,a,b,c\n{ROWS}"), "a")
    assert series["2024-06-01 00:00"] == 4


@pytest.mark.parametrize(
    "head",
    [
        '"Latitude (DD)","36.1"\n"Longitude (DD)","-79.95"\n"Size (kW)","4"\n"","Jan","0"\n\n',
        "PVWatts: Hourly PV Performance Data\nLat (deg N):,36.1\nLong (deg W):,79.95\n \n",
    ],
)
def test_pvwatts(saved, head):
    true = read_weather("pvlib:greensboro").data
    names = ["Beam Irradiance (W/m^2)", "Diffuse Irradiance (W/m^2)", "AC System Output (W)"]
    table = true[["dni", "dhi", "ghi"]].set_axis(names, axis=1)
    times = true.index
    table.index = pd.MultiIndex.from_arrays(
        [times.month, times.day, times.hour], names=["Month", "Day", "Hour"]
    )
    path = saved(head + table.to_csv() + "Totals, , ,1,2,3\n")
    np.testing.assert_allclose(read_profile(path, year=2026), true.ghi / 1e3)
    weather = read_weather(path)
    assert list(weather.data.dni) == list(true.dni)
    assert weather.data.ghi.sum() == pytest.approx(true.ghi.sum(), rel=0.01)
    # The zone comes from the daylight: at 83 degrees west, it is not the longitude's UTC-6.
    assert f"{read_weather(path, longitude=-83).data.index[0]:%z}" == "-0500"


def test_nem12_channels_nulls_and_a_new_meter(saved):
    def day(date, value, count=48, quality="A"):
        return f"300,{date},{f'{value},' * count}{quality},,,20240612090000,\n"

    text = "200,NMI1,E1B1,1,E1,N1,M1,KWH,30,\n" + day(20240601, 0.5, quality="V")
    text += "400,1,2,A,,\n400,3,4,N,,\n400,5,48,S14,,\n500,O,S1,20240602,\n"
    text += "200,NMI1,E1B1,2,B1,N1,M1,KWH,30,\n" + day(20240601, 2)
    text += "200,NMI1,E1B1,1,E1,N1,M2,Wh,5,\n" + day(20240602, 250, 288) + "900\n"
    path = saved(text)
    with pytest.raises(InputError, match=r'NEM12.*"E1" \(from the grid.*"B1" \(to the grid'):
        read_profile(path)
    with pytest.raises(InputError, match=r"line 2.*missing value"):
        read_profile(path, "E1")
    used = read_profile(path, "e1", gaps="zero")
    np.testing.assert_allclose(used, np.repeat([1, 0, 1, 3], [12, 12, 264, 288]))
    assert used.index[0] == pd.Timestamp("2024-06-01 00:00+10:00")
    assert list(read_profile(path, "B1")) == [4] * 48
    with pytest.raises(InputError, match="line 8: this 300 record does not hold the day's 48"):
        read_profile(saved(text.replace("2,2,A", "2,A")), "B1")
    with pytest.raises(InputError, match="no use for labels"):
        read_profile(saved(text), "B1", labels="end")


def test_green_button(saved):
    used = read_profile(FILES / "green_button.xml", "delivered")
    assert list(used) == pytest.approx([1.2, 1.2, 0.8, 0.5])
    assert list(used.index.strftime("%H:%M")) == ["01:00", "01:30", "03:00", "03:30"]
    assert list(read_profile(FILES / "green_button.xml", "received")) == pytest.approx([2, 3])
    for old, new, message in [
        (">400<", ">many<", 'line 10.*"many"'),
        (">72<", ">169<", "in therms"),
        ("</feed>", "", "not well-formed"),
        ("<feed", '<!DOCTYPE a [<!ENTITY b "c">]><feed', "DOCTYPE"),
        ("related", "other", "which unit"),
    ]:
        with pytest.raises(InputError, match=message):
            read_profile(saved(text_of("green_button.xml").replace(old, new)), 1)


def test_tmy2(saved):
    text = (PVLIB / "12839.tm2").read_text().replace("MIAMI      ", "MIAMI BEACH")
    weather = read_weather(saved(text))
    first = text.splitlines()[13]  # The hour that ends at 13:00.
    expected = [int(first[17:21]), int(first[67:71]) / 10, int(first[95:98]) / 10]
    assert list(weather.data.iloc[12][["ghi", "temp_air", "wind_speed"]]) == expected
    assert (len(weather.data), weather.latitude, weather.data.index[12].hour) == (8760, 25.8, 12)


def test_solaranywhere_and_cams(saved):
    true = read_weather(FILES / "tmy3_extra_site_cell.csv").data
    hour = pd.Timedelta(hours=1)
    names = ["Global Horizontal Irradiance (GHI) W/m2", "Direct Normal Irradiance (DNI) W/m2"]
    names += ["Diffuse Horizontal Irradiance (DIF) W/m2", "AmbientTemperature (deg C)"]
    table = true.set_axis([*names, "WindSpeed (m/s)"], axis=1).set_axis(true.index + hour)
    text = '0,Town,XX,-5,40.5,-75.5,9,"Data Version: 3.6 / LatLon Resolution: 0.1"\n'
    text += table.to_csv(index_label="ObservationTime(LST)", date_format="%m/%d/%Y %H:%M")
    for spelling in (text, text.replace(",", ";")):
        pd.testing.assert_frame_equal(read_weather(saved(spelling)).data, true)
    text = "# Latitude (positive North): 40.5\n# Longitude (positive East): -75.5\n"
    text += "# Time reference: Universal time (UT)\n"
    text += "# Summarization (integration) period: 0 year 0 month 0 day 1 h 0 min 0 s\n"
    text += "# Observation period;GHI;DHI;BNI\n" + "".join(
        f"{time:%FT%T}.0/{time + hour:%FT%T}.0;{row.ghi};{row.dhi};{row.dni}\n"
        for time, row in true.tz_convert("UTC").iterrows()
    )
    assert read_weather(saved(text)).data.ghi.to_dict() == true.ghi.to_dict()
