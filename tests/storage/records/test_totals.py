"""Running totals, signs and totals of several days."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.jobs import EXAMPLES

from gilgai.storage import read_record
from gilgai.storage.errors import StorageError

NAN = np.nan
HOURLY = read_record(EXAMPLES / "schwingbach.csv").rain.to_series()["2014-05":"2016-06"].round(1)
DAILY = read_record(EXAMPLES / "leaf.csv").rain.to_series()[:"1960"]
RUNNING = {"running_totals": ["rain"]}


def added_up(rain, periods):
    return rain.groupby(periods).cumsum().round(4)


def by_day_from(hour, rain=HOURLY):
    return added_up(rain, (rain.index - pd.Timedelta(hours=hour)).floor("D"))


SUMMER_TIME = pd.to_timedelta(HOURLY.index.month.isin(range(4, 11)) * 1, "h")
LOGGERS = {
    "at 00:00 each day": (HOURLY, by_day_from(0)),
    "at 09:00 each day": (HOURLY, by_day_from(9)),
    "at 17:00 each day": (HOURLY["2014-07":"2014-07"], by_day_from(17)["2014-07":"2014-07"]),
    "now and then": (HOURLY, added_up(HOURLY, HOURLY.index.year)),
    "never reset": (HOURLY, HOURLY.cumsum().round(4)),
    "each month": (DAILY, added_up(DAILY, DAILY.index.to_period("M"))),
    "each year": (DAILY, added_up(DAILY, DAILY.index.year)),
}


@pytest.mark.parametrize("resets", LOGGERS)
def test_a_loggers_running_total_is_refused_with_the_key_that_reads_it(resets):
    rain, logged = LOGGERS[resets]
    with pytest.raises(StorageError, match=rf'{resets}.*running_totals = \["rain"\]'):
        read_record(logged)
    assert_allclose(read_record(logged, **RUNNING).rain[1:], rain[1:], atol=1e-3)


@pytest.mark.parametrize(
    ("name", "unit", "peak"), [("pet", "mm", -0.05), ("solar_radiation", "MJ/m2", 0.5)]
)
def test_a_winters_running_total_of_evaporation_or_sunlight(name, unit, peak):
    hours = HOURLY.index[:240]
    amounts = pd.Series(peak * np.sin((hours.hour - 6) * np.pi / 12).to_numpy().clip(0), hours)
    logged = by_day_from(0, amounts.rename(f"{name} ({unit})"))
    with pytest.raises(StorageError, match="reset at 00:00 each day"):
        read_record(logged)
    true = read_record(amounts.rename(logged.name))[name]
    assert_allclose(
        read_record(logged, running_totals=[name])[name], true, atol=3e-3 * true.values.max()
    )


def test_a_header_that_says_so_needs_no_key(saved):
    text = by_day_from(9)[:2000].rename("Cumulative rain (mm)").to_csv()
    record = read_record(saved(text), columns={"rain": 2})
    assert_allclose(record.rain, HOURLY[:2000], atol=1e-9)


def test_a_reset_that_follows_daylight_saving_keeps_the_total():
    logged = added_up(HOURLY, (HOURLY.index - pd.Timedelta(hours=9) + SUMMER_TIME).floor("D"))
    assert read_record(logged, **RUNNING).rain.sum() == pytest.approx(HOURLY.sum(), rel=2e-3)


def test_an_increase_across_a_gap_is_spread_on_request():
    days = pd.date_range("2001-03-02", periods=10)
    logged = pd.Series([512, 512, NAN, 512, 514, NAN, NAN, 523, 522.9, 524], days, name="rain")
    assert_allclose(read_record(logged, **RUNNING).rain, [NAN, 0, 0, 0, 2, NAN, NAN, NAN, 0, 1])
    spread = read_record(logged, fill={"rain": "spread"}, **RUNNING)
    assert_allclose(spread.rain, [NAN, 0, 0, 0, 2, 3, 3, 3, 0, 1])


def test_amounts_are_not_taken_for_a_running_total():
    with pytest.raises(StorageError, match="no running total"):
        read_record(DAILY, **RUNNING)
    spread = HOURLY.groupby(HOURLY.index.floor("D")).transform("mean")
    rng = np.random.default_rng(1)
    for rain in (HOURLY, DAILY, spread):
        for length in rng.choice([6, 24, 72, 500], 20):
            part = rain[(first := rng.integers(len(rain) - length)) : first + length]
            assert_allclose(read_record(part.rename("rain (mm)")).rain, part)


def daily(header, *cells):
    return "\n".join([f"date;{header}", *(f"2001-01-{13 + n};{c}" for n, c in enumerate(cells))])


def test_evaporation_that_is_counted_upwards_is_reversed(saved):
    record = read_record(saved(daily("pet (mm)", "-3,5", "-4", "0,1", "-999", "-2,25")))
    assert_allclose(record.pet, [3.5, 4, 0, NAN, 2.25])
    assert "sign was reversed" in record.warnings[0]


def test_only_a_negative_too_small_to_measure_is_zero(saved):
    assert_allclose(read_record(saved(daily("rain (m)", -1e-9, 0.002, -9999))).rain, [0, 2, NAN])
    assert_allclose(read_record(saved(daily("flow (mm)", -1e-9, 2))).flow, [0, 2])
    for header, cell in (
        ("rain (m)", -0.001),
        ("flow (mm)", -0.001),
        ("rain (mm)", -0.1),
        ("pet (mm)", -1),
    ):
        with pytest.raises(StorageError, match="cannot be negative"):
            read_record(saved(daily(header, cell, cell, 0.002)))


def ghcn(**elements):
    """April 1975, from each element's slots by day. Other days are dry, or have no total."""
    lines = []
    for element, slots in elements.items():
        usual = "    0  0" if element == "PRCP" else "-9999   "
        cells = (slots.get(day, usual).rjust(8) for day in range(1, 32))
        lines.append(f"USC00999901197504{element}{''.join(cells)}")
    return "\n".join(lines)


BLANK = dict.fromkeys([10, 11, 12], "-9999   ")


def test_a_ghcn_total_with_no_days_covers_the_blanks_before_it(saved):
    path = saved(ghcn(PRCP={3: "40  0", 20: "60  0"} | BLANK, MDPR={12: "900  0"}, SNOW={}))
    record = read_record(path, fill={"rain": "spread"})
    assert (record.rain.values.sum(), *record.rain.values[8:13]) == (100, 0, 30, 30, 30, 0)
    assert "Ignored elements: SNOW." in record.notes


@pytest.mark.parametrize("days", ["8 L0", "8  0", "3 L0"])
@pytest.mark.parametrize("fill", [None, {"rain": "spread"}])
def test_a_ghcn_total_whose_days_cannot_be_is_left_out(saved, days, fill):
    rain = {3: "40  0", 7: "25  0", 20: "60  0"} | BLANK
    record = read_record(saved(ghcn(PRCP=rain, MDPR={12: "300  0"}, DAPR={12: days})), fill=fill)
    assert (record.rain.sum(), record.rain.isnull().sum()) == (12.5, 3)
    assert "with 30 mm" in record.warnings[0]
