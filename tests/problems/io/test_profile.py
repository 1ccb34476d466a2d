"""Files as people save them give what a clean file gives, or a message that settles the doubt."""

import datetime
import pickle
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pymg_problems import InputError, read_profile

# The values of many samples count their rows.
pytestmark = pytest.mark.filterwarnings("ignore:.*(never falls|falls only|only ever rises)")
TIMES = pd.date_range("2024-03-12", periods=96, freq="30min")
LOAD_KW = np.round(900 + 400 * np.sin(np.arange(96) / 5), 2)
STEP = pd.Timedelta("30min")


@pytest.fixture
def read(tmp_path):
    def read(text, *column, saved_as="utf-8", **options):
        path = tmp_path / "load.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode(saved_as))
        return read_profile(path, *column, **options)

    return read


def export(row="{t:%Y-%m-%d %H:%M},{v}", head="time,Load\n", foot="", factor=1, comma=False):
    def line(time, value):
        number = f"{value * factor:.10g}"
        number = number.replace(".", ",") if comma else number
        return row.format(t=time, e=time + STEP, v=number, x=value, s=time.timestamp(), h=time.hour)

    return head + "".join(line(*pair) + "\n" for pair in zip(TIMES, LOAD_KW, strict=True)) + foot


def assert_is_the_load(series):
    assert list(series.index.tz_localize(None)) == list(TIMES)
    np.testing.assert_allclose(series, LOAD_KW, rtol=1e-9)


EXPORTS = {
    "clean": export(),
    "no header": export(head=""),
    "windows line ends": export().replace("\n", "\r\n"),
    "blank rows": export().replace("00,", "00, ").replace("\n", "\n,\n \n"),
    "title and footer": export(
        head="Meter 7, east\nExported,2024-04-01\n\ntime,Load\n", foot="Total,5\n96 rows"
    ),
    "title but no header": export(head="Main meter\n"),
    "remarks": export(head="# made, by a logger\n# time,Load\n", foot="# end"),
    "repeated header": export().replace("2024-03-13 00:00", "time,Load\n2024-03-13 00:00"),
    "german": export(
        "{t:%d.%m.%Y};{t:%H:%M};{v};W", "Datum;Uhrzeit;Wert [kW];Status\n", comma=True
    ),
    "from and to": export(
        "{t:%d.%m.%y};{t:%H:%M};{e:%H:%M};{v}", "Datum;von;bis;kWh\n", factor=0.5, comma=True
    ),
    "tabs": export("{t:%Y/%m/%d %H:%M:%S}\t{v}", "Time\tLoad\n", comma=True),
    "spaces": export("{t:%Y-%m-%d %H:%M}   {v}", "time  Load (kW)\n"),
    "sep line": export("{t:%Y-%m-%dT%H:%M}|{v}", "sep=|\ntime|Load\n"),
    "american": export('{t:%m/%d/%Y %I:%M %p},"{x:,.2f}"'),
    "british": export("{t:%d/%m/%Y %H:%M},{v}"),
    "month name": export('"{t:%a, %d %b %Y %H:%M}",{v}'),
    "month name first": export('"{t:%B %d, %Y %H:%M}",{v}'),
    "german month": export("{t:%d}. März {t:%Y %H:%M};{v}", "Zeit;Last\n"),
    "dots in the time": export("{t:%d.%m.%Y %H.%M};{v}", "Aika;kW\n"),
    "compact": export("{t:%Y%m%d%H%M},{v}"),
    "epoch": export("{s:.0f},{v}", "timestamp,Load\n"),
    "offset": export("{t:%Y-%m-%dT%H:%M:%S.000}-05:00,{v}"),
    "parts": export(
        "{t.year},{t.month},{t.day},{h},{t.minute},{v}", "Year,Month,Day,Hour,Minute,Load\n"
    ),
    "interval": export("{t:%Y-%m-%d %H:%M}-{e:%H:%M},{v}"),
    "iso interval": export("{t:%Y-%m-%dT%H:%M}+01:00/{e:%Y-%m-%dT%H:%M}+01:00,{v}"),
    "date and interval": export("{t:%Y-%m-%d},{t:%H:%M} - {e:%H:%M},{v}", "Date,Slot,Load\n"),
    "end first": export("{e:%Y-%m-%d %H:%M},{t:%Y-%m-%d %H:%M},{v}", "End,Start,Load\n"),
    "interval end": export("{e:%Y-%m-%d %H:%M},{v}", "Interval End,Load\n"),
    "24:00": export("{t:%Y-%m-%d} {e:%H:%M},{v}").replace(" 00:00", " 24:00"),
    "midnight closes the day": export("{t:%Y-%m-%d} {e:%H:%M},{v}"),
    "green button": export(
        "Electric usage,{t:%Y-%m-%d},{t:%H:%M},{e:%H:%M},{v},kWh,$0.10,",
        'Name,A SITE\nAddress,"1 ROAD, TOWN"\nAccount Number,123\n\n'
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES\n",
        factor=0.5,
    ),
    "watts": export(head="time,load_w\n", factor=1e3),
    "megawatts": export(head="time,Load (MW)\n", factor=1e-3),
    "units row": export(head="time,Load\n,Wh\n", factor=500),
    "three rows of headings": export(head="time,Load (W)\n,avg\nlocal time,\n", factor=1e3),
    "a unit as the heading": export(
        "{t:%Y-%m-%d},{t:%H:%M},{v}", "Meter,east\nDate,Time,kWh\n", factor=0.5
    ),
    "unit under its name": export(
        "{e:%Y-%m-%dT%H:%M:%S}+01:00;{v}", "Id;Unite;Pas\n1234;W;30\nFin;Valeur\n", factor=1e3
    ),
    "rows named total": export("Total load,{t},{v}", "Channel,time,Value\n"),
    "unit above": export(head="Unit:,MWh\n\ntime,Load\n", factor=5e-4),
    "plant size in the title": export(head="Export (2 MW plant)\ntime,Load\n"),
    "newest first": "time,Load\n" + "\n".join(export(head="").splitlines()[::-1]),
    "row numbers": "".join(f"{n or ''},{line}\n" for n, line in enumerate(export().splitlines())),
    "jitter": export("{t:%Y-%m-%d %H:%M}:0{t.day},{v}")
    .replace(":012", ":02")
    .replace(":013", ":01"),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_equals_the_clean_file(read, name):
    assert_is_the_load(read(EXPORTS[name]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(read, encoding):
    text = export("{t},{v},1", "time,Bäckerei [kW],Prix €\n")
    assert_is_the_load(read(text, "BÄCKEREI", saved_as=encoding))


def test_numbered_periods_and_a_row_a_day(read):
    rows = [
        f"{t:%d/%m/%Y},{n % 48 + 1},{v}"
        for n, (t, v) in enumerate(zip(TIMES, LOAD_KW, strict=True))
    ]
    assert_is_the_load(read("\n".join(["Date,Settlement Period,Load", *rows])))
    ends = ",".join(f"{time:%H:%M}" for time in TIMES[1:49])
    days = [
        f"7,{TIMES[n]:%d/%m/%Y}," + ",".join(map(str, LOAD_KW[n : n + 48] / 2)) for n in (0, 48)
    ]
    assert_is_the_load(read("\n".join([f"Meter,Date,{ends}", *days]), unit="kWh"))


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("Data")
    for row in (["Site export"], [], [None, "Date", "Time", "Load [MW]"]):
        sheet.append(row)
    for time, value in zip(TIMES, LOAD_KW, strict=True):
        sheet.append([None, time.date(), time.time(), value / 1e3])
    sheet.append([None, "Total", None, "=SUM(D4:D99)"])
    book.save(tmp_path / "load.xlsx")
    assert_is_the_load(read_profile(tmp_path / "load.xlsx"))
    other = book.create_sheet("More")
    for hour in range(3):
        other.append([datetime.datetime(2024, 1, 1, hour), 1.234])
    book.save(tmp_path / "load.xlsx")
    with pytest.raises(InputError, match="Set sheet to one of: Data, More"):
        read_profile(tmp_path / "load.xlsx")
    assert list(read_profile(tmp_path / "load.xlsx", sheet="more")) == [1.234] * 3


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n2\n3.25",
        "Load\n1,5\n2\n3,25",
        "Meter 1\n1.5\n\n2\n3.25\nTotal 6.75",
        "Load\n1,5\n2,0\n3,25".replace("1,5", "01,5"),
        ",Load\n0,1.5\n1,2\n2,3.25",
        "hour;Load\n1;1,5\n2;2\n3;3,25",
        "00:00 1.5\n00:15 2\n00:30 3.25",
    ],
)
def test_files_with_no_dates(read, text):
    assert list(read(text)) == [1.5, 2, 3.25]


@pytest.mark.parametrize(
    ("heading", "factor"),
    [
        ("Price [EUR/MWh]", 1e-3),
        ("price_eur_per_mwh", 1e-3),
        ("price_eur_mwh", 1e-3),
        ("Price per MWh", 1e-3),
        ("price ($/MWh)", 1e-3),
        ("Preis in ct/kWh", 1e-2),
        ("Unit rate (p/kWh)", 1e-2),
        ("Carbon intensity gCO₂eq/kWh (direct)", 1e-3),
        ("Power (Watts)", 1e-3),
        ("Power W avg", 1e-3),
        ("Load in megawatts", 1e3),
        ("Usage (kilowatt-hours)", 4),
        ("Electricity:Facility [J](TimeStep)", 4 / 3.6e6),
        ("P/MW", 1e3),
        ("LoadMW", 1e3),
        ("Energy/kWh", 4),
        ("kwh used", 4),
        ("PV (W/kWp)", 1e-3),
        ("Share %", 1e-2),
        ("Wing W block", 1),
    ],
)
def test_units_in_headings(read, heading, factor):
    series = read(f"time;{heading}\n2024-01-01 00:00;8\n2024-01-01 00:15;4")
    np.testing.assert_allclose(series, [8 * factor, 4 * factor])


@pytest.mark.parametrize(
    "zone", ["Europe/Paris", "Europe/London", "America/Denver", "Australia/Sydney"]
)
@pytest.mark.parametrize("labels", ["start", "end"])
def test_a_year_on_a_local_clock(read, zone, labels):
    times = pd.date_range("2024-01-01", "2025-01-01", freq="h", tz=zone)
    written = times[1:] if labels == "end" else times[:-1]
    text = "".join(f"{time},{n}\n" for n, time in enumerate(written.tz_localize(None)))
    known, guessed = read(text, timezone=zone, labels=labels), read(text, labels=labels)
    assert known.index.equals(times[:-1])
    assert guessed.index.equals(pd.date_range("2024-01-01", periods=8784, freq="h"))
    assert list(known) == list(guessed) == list(range(8784))


def test_a_zone_in_a_remark_and_whole_hours_as_intervals(read):
    series = read("# Times in UTC\nDate;Hours;v\n15-01-2024;01 - 02;6\n15-01-2024;00 - 01;5")
    assert list(map(str, series.index)) == [f"2024-01-15 0{hour}:00:00+00:00" for hour in (0, 1)]
    assert list(series) == [5, 6]


def test_changing_offsets_keep_the_wall_clock(read):
    times = pd.date_range("2024-11-02", periods=60, freq="h", tz="America/Chicago")
    series = read("".join(f"{time.isoformat()},1\n" for time in times))
    assert list(map(str, series.index)) == list(map(str, times))


def test_moving_to_another_year_keeps_the_dates(read):
    def year(number):
        days = pd.date_range(f"{number}-01-01", f"{number}-12-31")
        return "".join(f"{day:%Y-%m-%d},{day:%m%d}\n" for day in days)

    shortened, lengthened = read(year(2024), year=2026), read(year(2023), year=2028)
    assert list(shortened) == [int(f"{day:%m%d}") for day in shortened.index]
    assert (len(shortened), len(lengthened)) == (365, 366)
    assert list(lengthened["2028-02-28":"2028-03-01"]) == [228, 228, 301]


DAY = "".join(f"2024-01-01 {hour:02}:00,{hour}\n" for hour in range(6))
DOUBTS = [
    (
        "03/04/2024 00:00,1\n03/04/2024 01:00,2",
        "line 1.*3 April or 4 March.*day_first",
        {"day_first": True},
        [1, 2],
    ),
    ("a,b\n5,2\n3,4", 'line 2.*Set column to one of: "a", "b"', {"column": "B"}, [2, 4]),
    ("a,a\n5,2\n3,4", "Set column", {"column": 2}, [2, 4]),
    ("12,5\n13,5", 'decimal = ","', {"decimal": ","}, [12.5, 13.5]),
    ("a;b\nx;1.453\ny;987", "line 2.*1.453 or 1453.*decimal", {"decimal": ","}, [1453, 987]),
    ('a,b\nx,"1,453"\ny,"1,100"', "line 2.*decimal", {"decimal": "."}, [1453, 1100]),
    (
        DAY.replace("2024-01-01 02:00,2\n", ""),
        "line 3.*gap of 1.*gaps",
        {"gaps": "interpolate"},
        range(6),
    ),
    (
        DAY.replace(",2\n", ",n/a\n"),
        "line 3.*missing.*gaps",
        {"gaps": "previous"},
        [0, 1, 1, 3, 4, 5],
    ),
    (DAY.replace(",0\n", ",\n"), "line 1.*missing.*gaps", {"gaps": "zero"}, range(6)),
    (DAY.replace(",5\n", ",\n"), "line 6.*missing.*gaps", {"gaps": "zero"}, [0, 1, 2, 3, 4, 0]),
    (DAY.replace(",2\n", ",-9999\n"), "line 3.*missing.*gaps", {"gaps": "interpolate"}, range(6)),
    (
        DAY + "2024-01-01 05:00,7",
        "line 7.*line 6.*duplicates",
        {"duplicates": "mean"},
        [0, 1, 2, 3, 4, 6],
    ),
    (DAY.replace("05:00", "05:20"), "line 6.*row_minutes", {"row_minutes": 60}, range(6)),
    ("2024-01-01 12:00,1\n2024-01-02 00:00,2", "line 1.*labels", {"labels": "end"}, [1, 2]),
    (
        "t,v\n24-01-31 00:00,1\n24-01-31 01:00,2",
        "line 2.*date_format",
        {"date_format": "%y-%m-%d %H:%M"},
        [1, 2],
    ),
    (
        "t,m,v\n00:00,a,1\n00:00,b,2\n01:00,a,3\n01:00,b,4",
        "line 3.*where",
        {"where": {"m": "B"}},
        [2, 4],
    ),
    ("t,v\n 01/15  23:00:00,1\n 01/15  24:00:00,2", "line 2.*Set year", {"year": 2026}, [1, 2]),
    ('"Jan 5, 11:00 pm",1\n"Jan 6, 12:00 am",2', "line 1.*Set year", {"year": 2026}, [1, 2]),
    ("time,v\n0,1\n900,2", "column", {"column": "v", "time_column": False}, [1, 2]),
    ("kWh\n1\n2", "row_minutes", {"row_minutes": 15}, [4, 8]),
    (
        "step,v\n1,5\n2,6\n3,6\n5,7",
        "line 5.*time_column",
        {"time_column": False, "column": "v"},
        [5, 6, 6, 7],
    ),
    (
        "hour,kWh\n" + "".join(f"{n},{n * 3}\n" for n in range(20)),
        "cumulative",
        {"cumulative": True},
        [3] * 19,
    ),
]


@pytest.mark.parametrize(("text", "message", "options", "expected"), DOUBTS)
def test_a_doubt_names_the_option_that_settles_it(read, text, message, options, expected):
    with pytest.raises(InputError, match=f"load.csv: .*{message}"):
        read(text)
    assert list(read(text, **options)) == list(expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,Load\n", "no rows of numbers"),
        ("Load\nabout 1\n2\n3", 'line 2: "about 1"'),
        ("Load\n1\n2\ninf", 'line 4: "inf"'),
        ("Load\nNaN\n1\n2", "line 2.*missing"),
        ('Load\n1\n""\n2', "line 3.*missing"),
        (DAY.replace(",2\n", ",1,453.5\n"), "line 3 has 3 cells"),
        (DAY.replace(",2\n", ',"2\n'), "line 3.*quotation mark"),
        (DAY.replace("01-01 00", "01-41 00"), "line 1.*not a date"),
        (DAY.replace("2024-01-01 03:00", ""), "line 4.*not a date"),
        (DAY.replace("2024-01-01 05", "2199-01-01 05"), "line 6.*limit"),
        ("time,v,unit\n00:00,1,kW\n01:00,2,W", "line 3: the unit changes"),
        ("Jan 5 2024 00:00,1\nJan 5 2024 01:00,2\nJan 5 2024 02:00,", "line 3.*missing"),
        ("<html><table>", "HTML"),
        (b"\xd0\xcf\x11\xe0 more", "old or encrypted Excel"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        *[(pickle.dumps(pd.Series([1.0]), protocol), "pickle") for protocol in range(6)],
    ],
)
def test_damage_is_reported(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_mistaken_arguments(read, tmp_path):
    for options, message in [
        ({"colum": "Load"}, 'Did you mean "column"'),
        ({"column": "Laod"}, 'Did you mean "Load"'),
        ({"unit": "horses"}, 'unit "horses" is unknown'),
        ({"timezone": "Europe/Pari"}, 'Did you mean "Europe/Paris"'),
    ]:
        with pytest.raises(InputError, match=message):
            read(export(), **options)
    with pytest.raises(InputError, match=re.escape('Did you mean "load.csv"')):
        read_profile(tmp_path / "lod.csv")


def test_a_file_above_the_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(101_000_000)
    with pytest.raises(InputError, match="above the limit of 100 MB"):
        read_profile(tmp_path / "huge.csv")


def test_too_many_rows_are_refused(read):
    with pytest.raises(InputError, match="limit of 1,100,000 rows"):
        read("1\n" * 1_200_000)


STEPS = st.sampled_from([5, 10, 15, 20, 30, 45, 60])


@given(st.lists(st.integers(-1000, 10**6), min_size=3, max_size=40), STEPS, STEPS)
def test_resampling_conserves_energy(tmp_path_factory, values, minutes, new_minutes):
    path = tmp_path_factory.mktemp("resample") / "load.csv"
    times = pd.date_range("2024-02-28 23:00", periods=len(values), freq=f"{minutes}min")
    pd.Series(np.array(values) + 0.5, times).to_csv(path)
    series = read_profile(path, step_minutes=new_minutes)
    assert series.sum() * new_minutes == pytest.approx((sum(values) + len(values) / 2) * minutes)


@given(st.text('0123456789,;.:-/ \n"aTe#\t', max_size=60))
def test_any_text_gives_a_series_or_an_input_error(tmp_path_factory, text):
    path = tmp_path_factory.mktemp("any") / "load.csv"
    path.write_text(DAY[:40] + text)
    try:
        assert np.isfinite(read_profile(path)).all()
    except InputError as error:
        assert str(error).startswith(str(path))
