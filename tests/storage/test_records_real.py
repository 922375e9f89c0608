"""Published records, which are not shipped, against their known annual means."""

import pytest
from support.published import RECORDS

from gilgai.storage.records import describe_record, read_record


@pytest.mark.parametrize(("name", "options", "means", "gaps"), RECORDS, ids=[r[0] for r in RECORDS])
def test_annual_means(outside, name, options, means, gaps):
    summary = describe_record(read_record(outside(f"data/{name}"), **options))
    found = {variable.name: variable for variable in summary.variables}
    read = [found[name].annual_mean if name in found else None for name in ("rain", "pet", "flow")]
    assert read == pytest.approx(means, abs=0.6)
    assert (found["flow"].missing_count if "flow" in found else None) == gaps
    assert summary.warnings == []


def test_tabs_among_blanks(outside):
    forcing = read_record(outside("data/catchments/01031500_lump_cida_forcing_leap.txt"))
    assert list(forcing) == ["rain", "tmin", "tmax", "vapour_pressure"]
    rain = forcing.rain.sel(time=slice("1980-10-01", None))
    assert 365.25 * float(rain.mean()) == pytest.approx(1270, abs=0.6)


def test_undated_rows_at_the_end(outside):
    record = read_record(outside("data/catchments/t_cotter.csv"), columns={"tmax": 1})
    assert record.sizes["time"] == 15339
    assert record.tmax.missing_count == 0
