import pytest

from gilgai.storage.records.parsing.heights import height_in


@pytest.mark.parametrize(
    ("header", "metres"),
    [
        ("wind_speed_10m (km/h)", 10),
        ("Wind at 10 m (m/s)", 10),
        ("Wind (m/s, 2.5 m)", 2.5),
        ("WS10M", 10),
        ("WS2M", 2),
        ("u10", 10),
        ("u2 (m/s)", 2),
        ("si10", 10),
        ("Wind at 30 ft", 9.144),
        ("Wind (0.1 m/s)", None),
        ("Wind (0.1 m s-1)", None),
        ("wind 10 min mean", None),
        ("wind_2", None),
        ("Wind (10 mph)", None),
    ],
)
def test_a_header_gives_the_height_of_its_wind(header, metres):
    assert height_in(header) == pytest.approx(metres)
