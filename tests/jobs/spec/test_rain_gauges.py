"""Several rain gauges as one record."""

import numpy as np
import pytest
import shapely
from support.grids import read, write_geojson
from support.jobs import write_record

from gilgai.jobs.errors import JobError
from gilgai.jobs.report.panels.weights import weight_maps

RNG = np.random.default_rng(5)
TOWN = (RNG.gamma(0.8, 8, 200) * (RNG.random(200) < 0.4)).round(1)
RIDGE, FARM = 1.5 * TOWN, (TOWN * RNG.lognormal(0, 0.6, 200)).round(1)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, rain in {"town": TOWN, "ridge": RIDGE, "farm": FARM}.items():
        write_record(tmp_path / f"{name}.csv", rain=rain)
    write_record(tmp_path / "pet.csv", pet=np.linspace(2, 5, 200))
    write_geojson(tmp_path / "creek.json", shapely.box(30, -0.05, 30.1, 0.05))
    return tmp_path


def weighted(**weights):
    return [{"file": f"{name}.csv", "weight": weight} for name, weight in weights.items()]


def placed(**places):
    return [{"file": f"{n}.csv", "longitude": x, "latitude": y} for n, (x, y) in places.items()]


def record(gauges, **keys):
    return read(creek={"rain_gauges": gauges, "file": "pet.csv", **keys}).datasets["creek"]


def test_stated_weights():
    found = record(weighted(town=0.33, ridge=0.33, farm=0.33))
    np.testing.assert_allclose(found["rain"], (TOWN + RIDGE + FARM) / 3)
    assert "rain_filled" not in found
    assert not found.attrs["warnings"]


def test_thiessen_weights_are_the_shares_nearest_to_each():
    # The bisector of the first two is 30% of the way across. The third is nearest to none of it.
    gauges = placed(town=(30, 0), ridge=(30.06, 0), farm=(30.3, 0.2))
    found = read(creek={"rain_gauges": gauges, "boundary": "creek.json"})
    np.testing.assert_allclose(
        found.weights["weights of creek"]["weight"], [0.3, 0.7, 0], atol=1e-6
    )
    np.testing.assert_allclose(found.datasets["creek"]["rain"], 0.3 * TOWN + 0.7 * RIDGE, rtol=1e-6)


def test_gaps_come_from_the_likest_neighbour_in_ratio_and_are_flagged(folder):
    ridge, town, farm = RIDGE[20:].copy(), TOWN.copy(), FARM.copy()
    ridge[30:60] = town[70:75] = town[79] = farm[79] = np.nan
    write_record(folder / "ridge.csv", "2001-01-21", rain=ridge)
    write_record(folder / "town.csv", rain=town)
    write_record(folder / "farm.csv", rain=farm)
    found = record(weighted(farm=0, ridge=0.6, town=0.4))
    expected = 0.6 * RIDGE + 0.4 * TOWN
    from_town = np.r_[:70, 75:79, 80:200]
    np.testing.assert_allclose(found["rain"][from_town], expected[from_town])
    ratio = np.nansum(town + 0 * farm) / np.nansum(farm + 0 * town)
    np.testing.assert_allclose(found["rain"][70:75], 1.3 * ratio * FARM[70:75], rtol=0.1)
    assert np.flatnonzero(found["rain"].isnull()).tolist() == [79]
    assert np.flatnonzero(found["rain_filled"]).tolist() == [*range(20), *range(50, 79)]
    assert "44 steps from town.csv times 1.5" in " ".join(found.attrs["warnings"])
    filled = record(weighted(farm=0, ridge=0.6, town=0.4), fill={"rain": "zero"})
    assert np.flatnonzero(filled["rain_filled"]).tolist() == [*range(20), *range(50, 80)]


def test_a_total_over_several_days_is_kept_with_the_neighbours_timing(folder):
    town, ridge, covered = TOWN.copy(), RIDGE.copy(), np.ones(200)
    town[10:13], ridge[10:13], covered[12] = [1, 0, 3], [np.nan, np.nan, 20], 3
    write_record(folder / "town.csv", rain=town)
    write_record(folder / "ridge.csv", rain=ridge, rain_days=covered)
    np.testing.assert_allclose(record(weighted(ridge=1, town=0))["rain"][10:13], [5, 0, 15])


@pytest.mark.parametrize(
    ("gauges", "message"),
    [
        (weighted(town=60, ridge=40), "the weights sum to 100"),
        (weighted(town=1, ridge=None), r"rain_gauges\.1\.weight: ridge\.csv has none"),
        (["town.csv", "ridge.csv"], "town.csv does not say where it is"),
        (placed(town=(30, 0), ridge=(30, 0)), "the same place as town.csv"),
        (placed(town=(30, 0), ridge=(-30, 0)), r"ridge\.csv is 6,\d+ km from the catchment"),
        (weighted(town=0.5, hours=0.5), "hours.csv has steps of 1 hour"),
        (weighted(town=0.5, pet=0.5), r"rain_gauges\.1: .*pet\.csv"),
    ],
)
def test_refusals(folder, gauges, message):
    write_record(folder / "hours.csv", step="1h", rain=TOWN / 5)
    with pytest.raises(JobError, match=message):
        record(gauges, boundary="creek.json")


@pytest.mark.parametrize("lag", [-1, 1])
def test_a_gauge_that_is_a_day_out_is_told_with_the_shift_that_mends_it(folder, lag):
    write_record(folder / "ridge.csv", rain=np.roll(RIDGE, lag))
    town, ridge = weighted(town=0.6, ridge=0.4)
    (warning,) = record([town, ridge]).attrs["warnings"]
    assert warning.startswith("ridge.csv has its rain a day")
    assert f"first shift_days = {-lag}," in warning
    mended = record([town, ridge | {"shift_days": -lag}])
    assert not any("a day apart" in text for text in mended.attrs["warnings"])
    np.testing.assert_allclose(mended["rain"], 1.2 * TOWN)


def test_a_gauge_in_inches_among_millimetres_is_doubted(folder):
    write_record(folder / "ridge.csv", rain=TOWN / 25.4)
    warnings = record(weighted(town=0.6, ridge=0.4)).attrs["warnings"]
    assert any("ridge.csv has 0.0394 times the rain of town.csv" in text for text in warnings)


def test_a_gauge_that_is_listed_twice_is_refused():
    with pytest.raises(JobError, match=r"town\.csv is listed twice"):
        record(2 * weighted(town=0.5))


def test_the_notes_speak_only_of_the_user_s_files():
    gauges = [each | {"day_starts_at": "09:00"} for each in weighted(town=0.5, ridge=0.5)]
    assert not any("copy" in text for text in record(gauges).attrs["notes"])


def test_the_map_says_which_gauge_has_which_weight():
    gauges = placed(town=(30, 0), ridge=(30.06, 0))
    found = read(creek={"rain_gauges": gauges, "boundary": "creek.json"})
    (plot,) = weight_maps(found.weights["weights of creek"])
    assert "town.csv 30%, ridge.csv 70%" in plot.caption
