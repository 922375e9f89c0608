"""Reading small, made-up records."""

import hashlib
import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from gilgai.storage import read_record
from gilgai.storage.errors import StorageError
from gilgai.storage.records.summary import describe_record

NAN = np.nan
CLEAN = "Date,Rain (mm),Flow (ML/d)\n2001-01-12,0,1.5\n2001-01-13,2.5,1234.5\n2001-01-14,1,3\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("records") / "gauge.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_record(path, **options)

    return read


def daily(header, *rows):
    return "\n".join(
        [f"date,{header}", *(f"2001-01-{i:02},{row}" for i, row in enumerate(rows, 1))]
    )


def stamped(*stamps):
    return "\n".join(["time;rain", *(f"{stamp};{i}" for i, stamp in enumerate(stamps))])


def series(start, count, minutes):
    return list(np.datetime64(start, "m") + minutes * np.arange(count))


def test_a_record_describes_itself(read):
    text = "Date,E0,P,Qo,Flag\n2001-01-01,4,0,1,A\n2001-01-02,2,,3,A\n2001-01-03,3,2,2,A\n"
    record = read(text, units={"flow": "mm"})
    assert list(record) == ["rain", "pet", "flow"]
    assert record.time.dtype == "datetime64[s]"
    assert record.rain.attrs == {
        "units": "mm",
        "long_name": "rainfall",
        "column": "P",
        "source_units": "mm",
        "step_seconds": 86400,
        "missing_count": 1,
        "filled_count": 0,
    }
    assert json.loads(json.dumps(record.attrs)) == record.attrs
    assert record.source == "gauge.csv"
    assert record.sha256 == hashlib.sha256(text.encode()).hexdigest()
    assert "Ignored columns: Flag." in record.notes
    assert record.warnings == []

    summary = describe_record(record)
    assert (summary.start, summary.end, summary.step) == ("2001-01-01", "2001-01-03", "1 day")
    rain = summary.variables[0]
    assert (rain.annual_mean, rain.annual_units, rain.maximum) == (365.25, "mm/year", 2)


def test_an_empty_column_has_no_mean(read):
    record = read(daily("rain,flow", "1,", "2,"))
    assert record.warnings == ["flow has no values at all."]
    assert describe_record(record).variables[1].annual_mean is None


SAVED = {
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows": ("Débit à Sète\n" + CLEAN).encode("cp1252"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "blanks": CLEAN.replace(",", "   "),
    "blanks and clocks": re.sub(r"(-\d\d),", r"\1 00:00,", CLEAN).replace(",", " "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas in blanks": CLEAN.replace(",", " ").replace(".", ","),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands points": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "quotes": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "titles": "Creek, upper\nExported,2024-03-01\n2024-03-01,by me\n\n# remark\n" + CLEAN,
    "commented header": "# remark\n#" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "units row": CLEAN.replace("Rain (mm),Flow (ML/d)", "RAIN,FLOW\nyyyy-mm-dd,mm,ML/day"),
    "total": CLEAN + "Total,3.5,1239\n",
    "long remark": CLEAN.replace("d)\n", "d),Remark\n").replace("1.5\n", '1.5,"wet\nday"\n'),
    "newest first": "Date,Rain,Q [ML]\n2001-01-14,1,3\n2001-01-13,2.5,1234.5\n2001-01-12,0,1.5",
    "unnamed dates": CLEAN.removeprefix("Date"),
    "parts": CLEAN.replace("Date", "Year,Month,Day").replace("-", ","),
}


@pytest.mark.parametrize("way", SAVED)
def test_files_as_people_save_them(read, way):
    record = read(SAVED[way])
    assert record.equals(read(CLEAN))
    assert_array_equal(record.flow, [1.5, 1234.5, 3])
    assert record.flow.units == "ML"


@pytest.mark.parametrize(
    ("stamps", "options", "start", "step"),
    [
        (["12/1/2001", "13/1/2001"], {}, "2001-01-12", 86400),
        (["1/12/2001", "1/13/2001"], {}, "2001-01-12", 86400),
        (["12 Jan 2001", "13-JAN-2001", "January 14, 2001"], {}, "2001-01-12", 86400),
        (["20010112", "20010113"], {}, "2001-01-12", 86400),
        (["2001011218", "2001011300"], {}, "2001-01-12T18", 21600),
        (["1/13/2001 11:45 PM", "1/14/2001 12:00 AM"], {}, "2001-01-13T23:45", 900),
        (["1.2.2001 22:00", "1.2.2001 23:00", "2.2.2001 0:00"], {}, "2001-02-01T22", 3600),
        (["2001-01-12 23:00", "2001-01-12 24:00"], {}, "2001-01-12T22", 3600),
        (["2001-03-25T01:00+01:00", "2001-03-25T03:00+02:00"], {}, "2001-03-25T01", 3600),
        (["2300-01-01", "2300-01-02"], {}, "2300-01-01", 86400),
        (["9999-12-31", "10000-01-01"], {}, "9999-12-31", 86400),
        (["01/02/2001", "02/02/2001"], {"date_format": "%d/%m/%Y"}, "2001-02-01", 86400),
        (["01/02/99", "01/03/99"], {"date_format": "%m/%d/%y"}, "1999-01-02", 86400),
        (["2000 366", "2001 1"], {"date_format": "%Y %j"}, "2000-12-31", 86400),
        (["36903", "36903.04167"], {"date_format": "spreadsheet"}, "2001-01-12", 3600),
    ],
)
def test_stamps(read, stamps, options, start, step):
    record = read(stamped(*stamps), **options)
    assert record.step_seconds == step
    assert_array_equal(record.time, np.datetime64(start, "s") + step * np.arange(len(stamps)))


def test_the_start_of_the_day_is_kept(read):
    from_stamps = read(stamped("2001-01-01 09:00", "2001-01-02 09:00"))
    from_job = read(stamped("2001-01-01", "2001-01-02"), day_starts_at="9:00")
    assert from_stamps.equals(from_job)
    assert from_stamps.day_starts_at == from_job.day_starts_at == "09:00"
    assert from_job.time.values[0] == np.datetime64("2001-01-01T09")


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("13,1,2001,5\n14,1,2001,6", {"day": 1, "month": 2, "year": 3, "rain": 4}),
        ("13,1,2001,5\n14,1,2001,6", {"time": [1, 2, 3], "rain": 4}),
        ("5,13/1/2001\n6,14/1/2001", {"rain": 1}),
        ("When,Wet (mm),P\n20010113,5,0\n20010114,6,0", {"time": "when", "rain": "WET"}),
        ("Date,Time,Rain,E\n2001-01-13,00:00,5,-1\n2001-01-14,00:00,6,-1", {"pet": ""}),
    ],
)
def test_columns(read, text, columns):
    record = read(text, columns=columns)
    assert list(record) == ["rain"]
    assert_array_equal(record.rain, [5, 6])
    assert record.time.values[0] == np.datetime64("2001-01-13")


@pytest.mark.parametrize(
    ("header", "options", "expected", "units"),
    [
        ("rain", {}, 1, "mm"),
        ("rain_in", {}, 25.4, "mm"),
        ("Rain in inches", {}, 25.4, "mm"),
        ("Rain (points)", {}, 0.254, "mm"),
        ("Rain (millimetres)", {}, 1, "mm"),
        ("rain[mm/d]", {}, 0.25, "mm"),
        ("rain (mm h-1)", {}, 6, "mm"),
        ("rain (gauge 2)", {"units": {"rain": "mm/15min"}}, 24, "mm"),
        ("flow", {}, 1, "unknown"),
        ("Q_in", {}, 1, "unknown"),
        ("flow_m3s", {}, 21.6, "ML"),
        ("flow (m³/s)", {"area_km2": 2, "units": {"flow": "cumecs"}}, 10.8, "mm"),
        ("flow", {"units": {"flow": "cfs"}}, 0.611643886, "ML"),
        ("flow", {"units": {"flow": "L/s"}}, 0.0216, "ML"),
        ("flow", {"units": {"flow": "hectoliter/week"}}, 1e-4 / 28, "ML"),
        ("tmax (°F)", {}, -155 / 9, "degC"),
    ],
)
def test_units_of_a_six_hour_step(read, header, options, expected, units):
    record = read(f"time,{header}\n2001-01-01 00:00,1\n2001-01-01 06:00,1", **options)
    (variable,) = record.values()
    assert_allclose(variable, expected)
    assert variable.units == units


def test_missing_values_are_counted_and_never_converted(read):
    cells = ["1", "-999", "Ice", "***", "", "NA", "#DIV/0!", "8888", "<0.1", "-9.999", "2"]
    record = read(daily("flow_cfs", *cells), missing=[8888, "<0.1"])
    assert_allclose(record.flow, np.array([1, *[NAN] * 9, 2]) * 2.44657555)
    assert record.flow.missing_count == 9
    (warning,) = record.warnings
    assert 'text in 3 cells ("Ice", "***", "#DIV/0!"; first on line 4)' in warning


def test_frost_is_not_a_missing_code(read):
    assert_array_equal(read(daily("tmin", -9.99, -99.9)).tmin, [-9.99, NAN])


@pytest.mark.parametrize(
    ("header", "value", "advice"), [("rain", 9999, "missing = [9999]"), ("tmax", 95, "degF")]
)
def test_impossible_values_are_refused(read, header, value, advice):
    with pytest.raises(StorageError, match=re.escape(advice)):
        read(daily(header, value - 9 if header == "tmax" else 1, value, 70))


def test_a_value_that_may_be_a_code_is_warned_of(read):
    assert "missing = [999]" in read(daily("rain", 1, 999)).warnings[0]


@pytest.mark.parametrize(
    ("name", "method", "expected"),
    [
        ("rain", "zero", [3, 0, 0, 9, 0]),
        ("rain", "spread", [3, 3, 3, 3, NAN]),
        ("rain", "monthly_mean", [3, 6, 6, 9, 6]),
        ("pet", "interpolate", [3, 5, 7, 9, 9]),
    ],
)
def test_fills(read, name, method, expected):
    record = read(daily(name, 3, "", "", 9, ""), fill={name: method})
    assert_array_equal(record[name], expected)
    assert (record[name].missing_count, record[name].filled_count) == (3, 3)
    assert method in record.warnings[0]
    assert ("rain_filled" in record) == (name == "rain")


@pytest.mark.parametrize(
    ("fill", "expected", "filled"),
    [
        (None, [NAN, 1, NAN, NAN, NAN, 0], None),
        ({"rain": "zero"}, [0, 1, NAN, NAN, NAN, 0], [1, 0, 0, 0, 0, 0]),
        ({"rain": "spread"}, [NAN, 1, 7, 7, 7, 0], [0, 0, 1, 1, 1, 0]),
    ],
)
def test_a_three_day_total_is_not_a_storm(read, fill, expected, filled):
    text = daily("rain,n", ",", "1,1", ",", "0,", "21,3", "0,")
    record = read(text, columns={"rain_days": "n"}, fill=fill)
    assert_array_equal(record.rain, expected)
    assert record.warnings
    if filled:
        assert_array_equal(record.rain_filled, filled)


TWO_DAYS = daily("rain,flow", "1,1", "2,2")
REFUSALS = [
    ("", {}, "no data"),
    (b"PK\x03\x04", {}, "not a text file"),
    ("date,rain\n", {}, "no rows of dates"),
    (daily("rain", 1), {}, "line 2: one row"),
    ("# a\n\n" + daily("rain", 1, -2), {}, "line 5: rain is -2*missing = [-2]"),
    (daily("pet", 1, -0.1), {}, 'line 3*missing = [-0.1] and fill = { pet = "zero" }'),
    (daily("flow", 1, "inf"), {}, "line 3*infinite"),
    (daily("rain", 1, "2 in"), {}, 'line 3: rain is "2 in"'),
    (daily("rain", 1, "2,5", 3), {}, "line 3*has 3 cells"),
    (daily("rain", 1, '"1,234"'), {}, "line 3*ambiguous"),
    (daily("rain", 1.5, 2.5, '"3,5"'), {}, 'line 4: rain is "3,5"'),
    (daily("rain,pet", "0.5,1.234", '1,"1,5"'), {}, "line 2*ambiguous"),
    (daily("rain,remark", '1,"a', "2,b", '3,c"'), {}, "line 2: a quotation mark"),
    (daily("rain,rain_days", "1,1", "5,2"), {}, "line 3*2001-01-01 already has a reading"),
    ("date rain pet\n2001-01-01 1 2\n2001-01-02 2\n2001-01-03 1 2", {}, "line 3*Write NA"),
    (daily("rain,P", "1,1", "2,2"), {}, 'ambiguous*columns = { rain = "rain" }'),
    (daily("rain,rain", "1,1", "2,2"), {}, "ambiguous*columns = { rain = 2 }"),
    (daily("gauge", 0, 2), {}, 'columns = { rain = "gauge" }'),
    (daily("rain (hPa)", 1, 2), {}, '"hPa"*units = { rain = "mm" }'),
    (daily("rain_in", 1, 2), {"units": {"rain": "mm"}}, "units.rain*contradicts"),
    ("1,1,2001,5\n2,1,2001,6", {}, "no header*day = 1, month = 2, year = 3"),
    (stamped("2001-01-01", "2001-01-02", "2001-01-02"), {}, "line 4*repeats*line 3"),
    (stamped("2001-01-01", "2001-01-03", "2001-01-02"), {}, "line 4*out of order"),
    (stamped("2001-02-28", "2001-02-29"), {}, "line 3*not a real date"),
    (stamped("2001-0x-01", "2001-01-02", "2001-01-03"), {}, "line 2*cannot be read"),
    (stamped("2001-01-01", "", "2001-01-03"), {}, "line 3*no date"),
    (stamped("01/02/2001", "02/02/2001"), {}, 'line 2*ambiguous*date_format = "%d/%m/%Y"'),
    (stamped("13-01-01", "14-01-01"), {}, 'two-digit*date_format = "%d-%m-%y"'),
    (stamped("36903", "36904"), {}, 'date_format = "spreadsheet"'),
    (stamped("2001-01-01", "2001-02-01", "2001-03-01"), {}, "monthly"),
    (stamped("2001-01", "2001-02"), {}, "monthly"),
    ("year,month,rain\n2001,1,5\n2001,2,6", {}, "monthly"),
    (stamped(*series("2001-01-01", 9, 1), "9001-01-01T00:09"), {}, "line 11*mistyped"),
    (stamped(*series("2001-01-01", 9, 1), *series("9001-01-01", 9, 1)), {}, "line 11*mistyped"),
    (stamped(*series("2001-01-01", 48, 60), *series("2001-01-03", 192, 15)), {}, "line 51*step"),
    (stamped(*series("2001-01-01", 192, 15), *series("2001-01-03", 48, 60)), {}, "line 195*step"),
    (stamped(*series("2001-01-01", 9, 60), "2001-01-01T09:10"), {}, "line 11*70 minutes"),
    (stamped(*series("2001-01-01T09", 2, 1440)), {"day_starts_at": "08:00"}, "contradicts"),
    (TWO_DAYS, {"columns": {"rian": 2}}, 'columns.rian*Did you mean "rain"'),
    (TWO_DAYS, {"columns": {"rain": "wet"}}, "columns.rain*date, rain, flow"),
    (TWO_DAYS, {"columns": {"rain": 0}}, "counting from 1"),
    (TWO_DAYS, {"columns": {"rain": 9}}, "no column 9"),
    (TWO_DAYS, {"columns": {"rain": 2, "pet": 2}}, "already given as rain"),
    (TWO_DAYS, {"units": "mm"}, "not a table"),
    (TWO_DAYS, {"units": {"flow": "buckets"}}, 'units.flow*units = { flow = "m3/s" }'),
    (TWO_DAYS, {"units": {"rain": "m3/s"}}, "not a unit of rain"),
    (TWO_DAYS, {"units": {"pet": "mm"}}, "no column was read as pet"),
    (TWO_DAYS, {"fill": {"flow": "zero"}}, "flow cannot be filled"),
    (TWO_DAYS, {"fill": {"rain": "zeros"}}, 'Did you mean "zero"'),
    (daily("rain", "", ""), {"fill": {"rain": "monthly_mean"}}, "no year has a reading"),
    (TWO_DAYS, {"area_km2": 0}, "area_km2"),
    (TWO_DAYS, {"missing": [None]}, "neither a number nor text"),
    (TWO_DAYS, {"day_starts_at": "25:00"}, "not a time of day"),
    (TWO_DAYS, {"date_format": "dd/mm/yyyy"}, "must give the year, month and day"),
    (TWO_DAYS, {"date_format": "%d/%m/%Y"}, "line 2*does not fit"),
]


@pytest.mark.parametrize(("text", "options", "message"), REFUSALS, ids=[r[2] for r in REFUSALS])
def test_refusals_name_the_place_and_the_remedy(read, text, options, message):
    with pytest.raises(StorageError, match=".*".join(map(re.escape, message.split("*")))) as caught:
        read(text, **options)
    assert "gauge.csv" in str(caught.value)


def test_an_absent_file_is_refused(tmp_path):
    with pytest.raises(StorageError, match=r"none\.csv: there is no such file"):
        read_record(tmp_path / "none.csv")


@given(
    values=st.lists(st.none() | st.floats(0, 30), min_size=6, max_size=40),
    start=st.dates().filter(lambda date: 1000 <= date.year < 9999),
    minutes=st.sampled_from([15, 60, 360, 1440]),
    layout=st.sampled_from(["%Y-%m-%dT%H:%M", "%Y%m%d%H%M", "%d %b %Y %H:%M", "%Y/%m/%d %I:%M %p"]),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    newest_first=st.booleans(),
)
def test_round_trip(read, values, start, minutes, layout, separator, encoding, newest_first):
    times = series(start, len(values), minutes)
    rows = [
        f"{time.item():{layout}}{separator}{'' if value is None else value}"
        for time, value in zip(times, values, strict=True)
    ]
    del rows[3]
    values[3] = None
    text = "\n".join([f"time{separator}rain", *(rows[::-1] if newest_first else rows)])
    record = read(text.encode(encoding))
    assert_array_equal(record.time, times)
    assert_array_equal(record.rain, np.array(values, dtype=float))


@given(st.lists(st.none() | st.floats(0, 500), min_size=1, max_size=25))
def test_spreading_keeps_the_total(read, values):
    cells = ["" if value is None else value for value in values]
    record = read(daily("rain", *cells, 1), fill={"rain": "spread"})
    assert record.rain.values.sum() == pytest.approx(1 + sum(filter(None, values)))


@given(
    st.sampled_from([text for text in SAVED.values() if isinstance(text, str)]),
    st.lists(
        st.tuples(st.integers(0, 120), st.text('019-/:,;."#(e \t\né', max_size=3)), max_size=3
    ),
)
def test_a_damaged_file_is_read_or_refused(read, text, edits):
    for place, insert in edits:
        text = text[:place] + insert + text[place + 1 :]
    try:
        outcome = (np.diff(read(text).time) > np.timedelta64(0, "s")).all()
    except StorageError as error:
        outcome = "gauge.csv" in str(error)
    assert outcome
