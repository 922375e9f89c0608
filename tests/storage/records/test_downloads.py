"""Layouts of the catalogue, in made-up files, as sent and as a spreadsheet saves them again."""

import csv
import io
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose
from support.downloads import DOWNLOADS, NAN, rows

from gilgai.storage import read_record
from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.variables import VARIABLES
from gilgai.storage.records.formats.agencies.catalogue import layouts
from gilgai.storage.records.parsing.units import fitting_unit


def cells_of(text):
    """As a spreadsheet holds them: every row of one length, and numbers as numbers."""
    separator = max(",;\t", key=text.count)
    table = list(csv.reader(text.splitlines(), delimiter=separator))
    width = max(map(len, table))
    return [
        [float(c) if re.fullmatch(r" *-?\d+(\.\d+)?", c) else c for c in row]
        + [""] * (width - len(row))
        for row in table
    ]


def resaved(text, separator=",", mark=".", dates=r"\1-\2-\3", quoting=csv.QUOTE_MINIMAL):
    def written(cell):
        if isinstance(cell, float):
            return repr(cell).removesuffix(".0").replace(".", mark)
        return re.sub(r"^(\d{4})[-/](\d\d)[-/](\d\d)", dates, cell)

    writer = csv.writer(out := io.StringIO(), delimiter=separator, quoting=quoting)
    writer.writerows([*map(written, row)] for row in cells_of(text))
    return out.getvalue().encode("utf-8-sig")


def workbook(text):
    book = openpyxl.Workbook()
    for row in cells_of(text):
        book.active.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


SAVINGS = {
    "as sent": str.encode,
    "padded": resaved,
    "quoted": lambda text: resaved(text, quoting=csv.QUOTE_ALL),
    "in Europe": lambda text: resaved(text, ";", ",", r"\3.\2.\1"),
    "workbook": workbook,
}


QUICK = ("as sent", "in Europe")
WAYS = [pytest.param(way, marks=() if way in QUICK else pytest.mark.slow) for way in SAVINGS]


@pytest.mark.parametrize("saving", WAYS)
@pytest.mark.parametrize("name", DOWNLOADS)
def test_a_download_needs_no_keys(saved, name, saving):
    text, start, series, place = DOWNLOADS[name]
    area = {"area_km2": 86.4} if "flow" in series else {}
    record = read_record(saved(SAVINGS[saving](text)), **area)
    assert {*record} == {*series}
    assert (record.time.values[0], record.sizes["time"]) == (np.datetime64(start), 3)
    for variable, values in series.items():
        assert_allclose(record[variable], values, err_msg=variable)
    assert {key: record.attrs.get(key) for key in place or {}} == (place or {})
    assert all("taken as missing" in warning for warning in record.warnings)


def test_every_unit_of_the_catalogue_fits_its_variable():
    for layout in layouts():
        assert {*layout.columns, *layout.below_zero} <= {*VARIABLES}, layout.name
        for name, units in layout.columns.items():
            assert all(fitting_unit(name, unit) for unit in units.values() if unit), layout.name


def test_daymet_has_no_last_day_of_a_leap_year(saved):
    text = rows(
        "year,yday,dayl (s),prcp (mm/day)",
        "{}.0,{}.0,32600.0,1.5",
        (2020, 2020, 2021, 2021),
        (364, 365, 1, 2),
    )
    record = read_record(saved(text))
    assert record.time.values[0] == np.datetime64("2020-12-29")
    assert_allclose(record.rain, [1.5, 1.5, NAN, 1.5, 1.5])


@pytest.mark.parametrize(
    "text",
    [
        rows(
            "Date/Time,Total Precip (mm),Total Precip Flag",
            "2001-01-{d},{},{}",
            (1, 0, 11),
            ("", "C", "A"),
        ),
        rows(
            "Station,Date(NZST),Amount(mm),SofG,Period(Hrs)",
            "A,200101{}:0900,{},-,{}",
            (11, 12, 14),
            (0, 1, 11),
            (24, 24, 48),
        ),
    ],
    ids=["ECCC", "CliFlo"],
)
def test_a_total_is_never_one_days_rain(saved, text):
    assert_allclose(read_record(saved(text)).rain[-3:], [1, NAN, NAN])
    assert_allclose(read_record(saved(text), fill={"rain": "spread"}).rain[-3:], [1, 5.5, 5.5])


def test_tenths_that_were_converted_are_not_divided_again(saved):
    record = read_record(saved(rows("STN,YYYYMMDD,RH", "9,200101{d},{}", (0, 2.5, 11))))
    assert_allclose(record.rain, [0, 2.5, 11])
    assert "has fractions" in record.warnings[0]


def test_the_keys_that_a_layout_used_to_need_still_work(saved):
    keys = {"columns": {"time": ["YEAR", "DOY"], "rain": "PRECTOTCORR"}, "date_format": "%Y %j"}
    assert_allclose(
        read_record(saved(DOWNLOADS["NASA POWER by day of year"].text), **keys).rain, [0, 2.5, 11]
    )
    keys = {
        "columns": {"flow": "value", "time": "date"},
        "units": {"flow": "m3/s"},
        "area_km2": 86.4,
    }
    assert_allclose(
        read_record(saved(DOWNLOADS["Environment Agency"].text), **keys).flow, [1.5, 2, 0.5]
    )


def test_a_column_that_was_added_to_a_download_is_read(saved):
    text = rows("STN,YYYYMMDD,RH,Q,Flow (mm)", "9,200101{d},25,864,{}", (1, 2, 3))
    assert_allclose(read_record(saved(text)).flow, [1, 2, 3])


@pytest.mark.parametrize(
    ("name", "metres"), [("KNMI daily", 10), ("DWD daily", 10), ("NASA POWER by day of year", 2)]
)
def test_a_layout_knows_the_height_of_its_wind(saved, name, metres):
    assert read_record(saved(DOWNLOADS[name].text)).wind.attrs["height"] == metres


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            DOWNLOADS["Météo-France"].text.replace("99001001", "99001002", 1),
            "stations .*99001002.* one station",
        ),
        (
            rows("ID,PARAM,Date,Value,SYM", "9Z,2,2001/01/{d},{},", (0, 1, 2)),
            "Download one of those",
        ),
        (
            rows("STATIONS_ID;MESS_DATUM;P;D", "9;200101{d};1013.2;{}", (0, 90, 180)),
            "Download one of those",
        ),
    ],
    ids=["two stations", "level", "pressure at sea level"],
)
def test_the_wrong_download_is_refused(saved, text, message):
    with pytest.raises(StorageError, match=message):
        read_record(saved(text))


@pytest.mark.parametrize("saving", WAYS)
@pytest.mark.parametrize(
    ("amounts", "mm", "tmax"),
    [
        (("0.00", "0.10", "0.25", "1.00", "0.50"), 25.4, "50"),
        (("0.0", "2.5", "6.4", "25.4", "12.7"), 1, "10.0"),
        (("0", "25", "64", "254", "127"), 0.1, "100"),
    ],
    ids=["standard", "metric", "tenths"],
)
def test_noaas_units_show_in_its_decimals(saved, amounts, mm, tmax, saving):
    pattern = f'USC00999999,"NOWHERE, IL US",2001-01-{{d}},{{}},",{{}},7",3,{tmax}'
    text = rows("STATION,NAME,DATE,PRCP,PRCP_ATTRIBUTES,SNOW,TMAX", pattern, amounts, " X   ")
    record = read_record(saved(SAVINGS[saving](text)))
    assert_allclose(record.rain, np.array(amounts, float) * mm * [1, NAN, 1, 1, 1])
    assert_allclose(record.tmax, 10)


def test_noaas_totals_over_several_days(saved):
    cells = ("0.25,,", ",,", ",2,1.00")
    path = saved(rows("STATION,DATE,PRCP,DAPR,MDPR", "USC00999999,2001-01-{d},{}", cells))
    assert_allclose(read_record(path, fill={"rain": "spread"}).rain, [6.35, 12.7, 12.7])


@pytest.mark.parametrize("name", ["KNMI hourly", "HYDAT", "Reference station with numbered codes"])
def test_dates_and_codes_that_were_saved_as_floats(saved, name):
    text = DOWNLOADS[name].text
    floats = re.sub(r"(?<=,)( *-?\d+)(?=,|$)", r"\1.0", text, flags=re.MULTILINE)
    assert read_record(saved(floats)).equals(read_record(saved(text)))


def test_the_dwds_archive_holds_its_table_among_descriptions(saved):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("Metadaten_Geographie_99901.txt", "Stations_id;Stationshoehe")
        archive.writestr("produkt_klima_tag_99901.txt", DOWNLOADS["DWD daily"].text)
    assert_allclose(read_record(saved(content.getvalue())).rain, [0, 2.5, 11])
