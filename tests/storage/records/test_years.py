import pandas as pd
import pytest

from gilgai import storage


@pytest.mark.parametrize(
    ("first", "last"), [(1950, 1999), (1960, 2020), (1925, 2024), (1975, 1990)]
)
def test_two_digit_years_follow_each_other(tmp_path, first, last):
    days = pd.date_range(f"{first}-01-01", f"{last}-12-31")
    pd.DataFrame({"date": days.strftime("%d/%m/%y"), "rain": 1}).to_csv(tmp_path / "a", index=False)
    assert (storage.read_record(tmp_path / "a", date_format="%d/%m/%y")["time"] == days).all()
