"""Agencies' layouts, in made-up files."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import layouts
from support.layouts import LAYOUTS, ghcn_line

from gilgai.storage import read_record
from gilgai.storage.errors import StorageError
from gilgai.storage.records.summary import describe_record

NAN = np.nan
SAVINGS = {
    "as sent": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "utf-16": lambda text: text.encode("utf-16"),
    "marked, no last newline": lambda text: text.rstrip("\n").encode("utf-8-sig"),
    "blank rows": lambda text: f"\n{text}\n\n".encode(),
}


def days_of(record, name):
    return record[name].sel(time=slice("2001-01-12", "2001-01-14")).values


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize(("text", "layout", "series"), LAYOUTS, ids=[own[1] for own in LAYOUTS])
def test_a_layout_is_told_from_its_content(saved, text, layout, series, saving):
    area = {} if "with area" in layout else {"area_km2": 86.4}
    record = read_record(saved(SAVINGS[saving](text)), **area)
    assert layout in record.notes[0]
    assert record.warnings == []
    for name, values in series.items():
        assert_allclose(days_of(record, name), values, err_msg=name)


@pytest.mark.parametrize("text", [layouts.GRDC, layouts.WATER_DATA_ONLINE])
def test_lines_that_a_spreadsheet_took_for_single_cells(saved, text):
    wrapped = "".join(f'"{line}"\n' for line in text.splitlines())
    assert_allclose(read_record(saved(wrapped), area_km2=86.4).flow, layouts.FLOW_M3S)


def test_silos_undated_notes_may_be_in_any_column(saved):
    rows = [line.split(",") for line in layouts.SILO_CSV.splitlines()]
    record = read_record(saved("\n".join("; ".join(row[::-1]) for row in rows)))
    assert (record.elevation, record.warnings) == (412, [])
    assert_allclose(record.rain, layouts.RAIN)


def test_infill_is_no_reading_unless_asked(saved):
    path = saved(layouts.REFERENCE_STATION.replace("43.2,A", "43.2,G"))
    record = read_record(path)
    assert_allclose(record.flow, [1.5, 2, NAN])
    assert "drop_quality = []" in record.warnings[0]
    assert_allclose(read_record(path, drop_quality=[]).flow, [1.5, 2, 0.5])
    assert_allclose(read_record(path, drop_quality=["c", "G"]).flow, [1.5, NAN, NAN])


def test_the_jobs_area_wins_with_a_warning(saved):
    record = read_record(saved(layouts.GRDC), area_km2=43.2)
    assert_allclose(record.flow, [3, 4, 1])
    assert record.warnings == ["The file gives an area of 86.4 km², but 43.2 was used."]


def test_another_kind_of_evaporation_can_be_chosen(saved):
    assert_allclose(read_record(saved(layouts.SILO_CSV), columns={"pet": "et_short_crop"}).pet, 6)


@pytest.mark.parametrize(
    "text",
    [
        layouts.BUREAU_RAIN.replace("2.5,1,N", ",,").replace("11.0,1", "11.0,2"),
        ghcn_line("PRCP", d12="0   ")
        + ghcn_line("MDPR", d14="110   ")
        + ghcn_line("DAPR", d14="2   "),
    ],
    ids=["bureau", "ghcn"],
)
def test_a_total_is_never_one_days_rain(saved, text):
    assert_allclose(days_of(read_record(saved(text)), "rain"), [0, NAN, NAN])
    spread = read_record(saved(text), fill={"rain": "spread"})
    assert_allclose(days_of(spread, "rain"), [0, 5.5, 5.5])


def test_ghcn_drops_failed_checks_and_days_that_do_not_exist(saved):
    february = ghcn_line("PRCP", d28="7   ", d27="9999 X ").replace("200101", "200102")
    record = read_record(saved(february))
    assert record.sizes["time"] == 28
    assert_allclose(record.rain[-2:], [NAN, 0.7])


def test_usgs_text_and_codes_are_gaps(saved):
    first, second, _ = layouts.CUBIC_FEET
    text = layouts.USGS.replace(first, "Ice").replace(second, "-999999")
    assert_allclose(read_record(saved(text), area_km2=86.4).flow, [NAN, NAN, 0.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (layouts.USGS.replace("00000001", "00000002", 1), "sites 00000001.*00000002.*one site"),
        (layouts.WATER_DATA_ONLINE.replace("Discharge", "Level"), "Water Course Level. Download"),
        (layouts.NRFA.replace("parameter,Flow", "parameter,Stage"), "but Stage. Download"),
        (layouts.NRFA.replace("1.5", "1,5"), "line 9: a comma"),
        (re.sub(" +", " ", layouts.GHCN), "line 1: .* not a GHCN value"),
    ],
)
def test_the_wrong_download_is_refused(saved, text, message):
    with pytest.raises(StorageError, match=message):
        read_record(saved(text))


PIECES = st.sampled_from([*',;\t "#\n-.:e09/\x00é(', "NaN", "inf", "1e999", "9" * 30, "date", ""])
DAMAGE = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), PIECES), min_size=1, max_size=4)


@settings(max_examples=600)
@given(st.sampled_from([own[0] for own in LAYOUTS]), DAMAGE)
def test_a_damaged_file_is_read_or_refused_by_name(saved, text, damage):
    for place, length, piece in damage:
        start = int(place * len(text))
        text = text[:start] + piece + text[start + length :]
    path = saved(text)
    try:
        record = read_record(path)
    except StorageError as error:
        assert str(error).startswith(f"{path}: ")  # noqa: PT017
    else:
        assert (np.diff(record.time.values).astype(int) == record.step_seconds).all()
        assert not any(np.isinf(series).any() for series in record.values())
        assert describe_record(record).variables
