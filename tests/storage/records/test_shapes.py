"""Calendars, long tables and shuffled rows give the record that they were made from."""

import calendar

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gilgai.storage import read_record
from gilgai.storage.errors import StorageError

DAYS = pd.date_range("2019-01-01", "2020-12-31")
VALUES = np.random.default_rng(1).gamma(0.3, 8, len(DAYS)).round(1)
FRAME = pd.DataFrame({"Year": DAYS.year, "Month": DAYS.month, "Day": DAYS.day, "value": VALUES})
TITLE = "Daily rainfall (mm) at Wattle Flat\n"


def across(part, frame=FRAME):
    down = [name for name in ("Year", "Month", "Day") if name != part]
    return frame.pivot(index=down, columns=part, values="value")


def named(table):
    return table.rename(columns=lambda month: calendar.month_abbr[month])


def blocks():
    years = (named(across("Month")).loc[year] for year in (2019, 2020))
    return "\n".join(
        f"Daily rainfall (mm), {year}\n{table.to_csv()}"
        f"Total,{','.join(map(str, table.sum().round(1)))}\n"
        for year, table in enumerate(years, 2019)
    )


def years_across():
    table = across("Year")
    table.index = pd.Index([f"{d}-{calendar.month_abbr[m]}" for m, d in table.index], name="Date")
    return TITLE + table.to_csv()


CALENDARS = {
    "months": TITLE + named(across("Month")).to_csv(),
    "months, in Europe": TITLE + named(across("Month")).to_csv(sep=";", decimal=","),
    "months among blanks": TITLE + named(across("Month")).to_csv(sep=" "),
    "months with codes": TITLE + named(across("Month")).to_csv(na_rep="-99.9"),
    "numbered months": TITLE + across("Month").to_csv(),
    "a block for each year": blocks(),
    "days": TITLE + across("Day").assign(Total=99).to_csv(),
    "named days": across("Day").add_prefix("Rain").to_csv(),
    "years": TITLE + across("Year").to_csv(),
    "years beside dates": years_across(),
}


@pytest.mark.parametrize("shape", CALENDARS)
def test_a_calendar(saved, shape):
    record = read_record(saved(CALENDARS[shape]))
    assert_array_equal(record.time, DAYS)
    assert_array_equal(record.rain, VALUES)


def test_water_years_need_both_their_years(saved):
    frame = FRAME[(DAYS >= "2019-10-01") & (DAYS < "2020-10-01")].assign(Year="2019/20")
    text = TITLE + named(across("Month", frame)[[10, 11, 12, *range(1, 10)]]).to_csv()
    record = read_record(saved(text))
    assert record.time.values[0] == np.datetime64("2019-10-01")
    assert_array_equal(record.rain, frame.value)
    with pytest.raises(StorageError, match="as in 2018/19"):
        read_record(saved(text.replace("2019/20", "2020")))


def test_hydats_calendars(saved):
    def with_symbols(table, header):
        for place in range(len(table.columns), 0, -1):
            table.insert(place, header.format(place), "", allow_duplicates=True)
        return table

    months = with_symbols(named(across("Month")), "SYM").rename_axis(["YEAR", "DD"])
    both = pd.concat({("9Z", 2): months.replace(0, 7), ("9Z", 1): months}, names=["ID", "PARAM"])
    days = with_symbols(across("Day").add_prefix("FLOW"), "FLOW_SYMBOL{}").assign(
        STATION_NUMBER="9Z"
    )
    for table in (both, days):
        assert_allclose(read_record(saved(table.to_csv()), area_km2=86.4).flow, VALUES)


def test_a_calendar_without_a_title_can_be_named(saved):
    path = saved(named(across("Month")).to_csv())
    with pytest.raises(StorageError, match='rain = "value"'):
        read_record(path)
    assert_array_equal(read_record(path, columns={"rain": "value"}).rain, VALUES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            TITLE + named(across("Month")).to_csv(na_rep="3"),
            'line 31: "3" under "Feb" is on a day that does not',
        ),
        (TITLE + named(across("Month")).loc[2019].to_csv(), "Add a column named Year"),
        (TITLE + named(across("Month")).groupby("Year").sum().to_csv(), "monthly data"),
        (CALENDARS["months"].replace("2019,7,", "2019,7x,"), 'line 9: "7x" is not a day'),
    ],
    ids=range(4),
)
def test_refusals(saved, text, message):
    with pytest.raises(StorageError, match=message):
        read_record(saved(text))


@pytest.mark.parametrize("seed", range(5))
def test_rows_in_no_order(saved, seed):
    wide = pd.DataFrame({"Date": DAYS, "Rain (mm)": VALUES, "PET (in)": 0.1})[:100]
    for table in (wide, wide.melt("Date")):
        record = read_record(saved(table.sample(frac=1, random_state=seed).to_csv(index=False)))
        assert_array_equal(record.rain, VALUES[:100])
        assert_allclose(record.pet, 2.54)


@pytest.mark.parametrize(
    ("third", "message"),
    [
        ("B,2001-01-13,rain,1,mm", "stations"),
        ("A,2001-01-13,rain,1,in", "one unit"),
        ("A,2001-01-12,rain,5,mm", "repeats"),
    ],
)
def test_a_long_table_that_mixes_series(saved, third, message):
    text = f"site,date,variable,value,unit\nA,2001-01-12,rain,1,mm\nA,2001-01-12,pet,1,mm\n{third}"
    with pytest.raises(StorageError, match=message):
        read_record(saved(text))


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("Date,2001,2002\n2001-01-12,1,0\n2001-01-13,2,0", "2001"),
        (f"Year,{','.join(calendar.month_abbr[1:])}\n\nDate,A\n2001-01-12,1\n2001-01-13,2", "A"),
        ("Date,Value,Measurement\n2001-01-12,1,by hand\n2001-01-13,2,logged", "Value"),
    ],
    ids=["gauges like years", "months in a title", "one row to a step"],
)
def test_a_plain_table_is_left_as_it_is(saved, text, column):
    assert_array_equal(read_record(saved(text), columns={"rain": column}).rain, [1, 2])
