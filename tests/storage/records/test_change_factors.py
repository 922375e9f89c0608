"""Tables of change factors, in the forms that people save."""

import numpy as np
import pytest
import xlsxwriter

from gilgai.storage.errors import StorageError
from gilgai.storage.records.climate.factors import read_change_factors
from gilgai.storage.records.core.table import Notes

SEASONS = {"djf": 0.9, "mam": 0.95, "jja": 0.8, "son": 1.1}
RAIN = [0.9, 0.9, 0.95, 0.95, 0.95, 0.8, 0.8, 0.8, 1.1, 1.1, 1.1, 0.9]
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
WIDE = "model,pathway,horizon,rain_djf,rain_mam,rain_jja,rain_son,evaporation,warming\n"
ROW = "A,ssp245,2050,0.9,0.95,0.8,1.1,1.05,2\n"
FORMS = {
    "wide": WIDE + ROW,
    "semicolons": (WIDE + ROW).replace(",", ";").replace(".", ","),
    "year as a number": WIDE + ROW.replace("2050", '"2,050.00"'),
    "title and note": f"Projections\nModel,CMIP6\n\n{WIDE}\n{ROW},,,\nSource: made up\n",
    "percentages": "GCM,Scenario,Period,Precip Dec-Feb (%),Precip Mar-May (%),Precip Jun-Aug (%),"
    "Precip Sep-Nov (%),PET change %,ΔT (°C)\nA,ssp245,2050,-10,-5,\N{MINUS SIGN}20,+10,5,2\n",
    "percent signs": WIDE + "A,ssp245,2050,-10%,-5 %,-20%,10%,5%,2°C\n",
    "two header rows": "model,pathway,horizon,Rain (%),,,,Evaporation,Warming\n"
    ",,,DJF,MAM,JJA,SON,%,°F\nA,ssp245,2050,-10,-5,-20,10,5,3.6\n",
    "months across": f"model,pathway,horizon,{','.join('rain' + m for m in MONTHS)},pet,tmin,tmax\n"
    f"A,ssp245,2050,{','.join(map(str, RAIN))},1.05,1.5,2.5\n",
    "months down": "model,pathway,horizon,month,rain,evaporation,warming\n"
    + "".join(f"A,ssp245,2050,{n},{r},1.05,2\n" for n, r in enumerate(RAIN, 1)),
    "seasons down": "model,pathway,horizon,season,rain,evaporation,warming\n"
    + "".join(f"A,ssp245,2050,{s.upper()},{r},,\n" for s, r in SEASONS.items())
    + "A,ssp245,2050,Annual,0.94,1.05,2\n",
    "variables down": "source_id,experiment_id,year,variable,season,value,unit\n"
    + "".join(f"A,ssp245,2050,pr,{s},{100 * r - 100:.0f},%\n" for s, r in SEASONS.items())
    + "A,ssp245,2050,pet,annual,1.05,\nA,ssp245,2050,tas,annual,2,K\nA,ssp245,2050,wind,all,3,%\n",
    "variables down, months across": f"model,pathway,horizon,variable,{','.join(MONTHS)}\n"
    f"A,ssp245,2050,rain,{','.join(map(str, RAIN))}\n"
    f"A,ssp245,2050,evaporation (%){',5' * 12}\nA,ssp245,2050,warming{',2' * 12}\n",
}


def read(folder, text, notes=None):
    (folder / "a.csv").write_text(text, "utf-8")
    return read_change_factors(folder / "a.csv", None, notes or Notes())


def assert_is_the_example(found):
    (only,) = found
    assert only.label == ("A", "ssp245", "2050")
    changes = {name: values.tolist() for name, values in only.changes.items()}
    assert changes == {"rain": RAIN, "evaporation": [1.05] * 12, "warming": [2] * 12}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_very_same_numbers(tmp_path, form):
    assert_is_the_example(read(tmp_path, FORMS[form]))


def test_a_workbook_gives_its_one_table_or_the_sheet_that_is_named(tmp_path):
    path, cells = tmp_path / "a.xlsx", ["A", "ssp245", 2050, *SEASONS.values(), 1.05, 2]
    for names in (["factors"], ["factors", "more"]):
        with xlsxwriter.Workbook(path) as book:
            book.add_worksheet("about").write_row(0, 0, ["Made up", "for a test"])
            for sheet in map(book.add_worksheet, names):
                sheet.write_row(2, 1, WIDE.strip().split(","))
                sheet.write_row(3, 1, cells)
        assert_is_the_example(read_change_factors(path, (names[1:] and "more") or None, Notes()))
    with pytest.raises(StorageError, match='choose one, as in sheet = "factors"'):
        read_change_factors(path, None, Notes())


def test_any_seasons_that_make_up_the_year_go_to_their_own_months(tmp_path):
    random = np.random.default_rng(1)
    for _ in range(30):
        starts = np.sort(random.choice(12, random.integers(2, 7), replace=False))
        factors, expected, headers = (
            random.uniform(0.7, 1.3, len(starts)).round(3),
            np.zeros(12),
            [],
        )
        for first, stop, factor in zip(starts, [*starts[1:], starts[0] + 12], factors, strict=True):
            expected[np.arange(first, stop) % 12] = factor
            headers.append(f"rain {MONTHS[first]}-{MONTHS[(stop - 1) % 12]}")
        (found,) = read(tmp_path, f"model,{','.join(headers)}\nA,{','.join(map(str, factors))}\n")
        np.testing.assert_array_equal(found.changes["rain"], expected)


def test_what_is_not_used_is_named(tmp_path):
    notes = Notes()
    found = read(tmp_path, "model,rain,wind\nA,0.9,1\nB,1.1,1\nEnsemble median,1,1\n", notes)
    assert [each.label.model for each in found] == ["A", "B"]
    assert ['"wind"' in notes.warnings[0], '"Ensemble median"' in notes.warnings[1]] == [True] * 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model,rain\nA,0.9\nB,-5", 'line 3, column "rain": "-5" is beyond any likely factor'),
        ("model,rain\nA,0.05", "line 2.*put % in the header"),
        ("model,evaporation\nA,3", "line 2.*beyond any likely factor"),
        ("model,rain (%)\nA,0.9\nB,1.1", 'line 2, column "rain .%.".*may be factors'),
        ("model,rain (%)\nA,-0.1\nB,0.05", "shows as percentages"),
        ("model,rain (%)\nA,92\nB,104", "may be a percentage of the baseline"),
        ("model,rain (%)\nA,-99\nB,4", "line 2.*is not a change"),
        ("model,rain\nA,-5%\nB,0.9", "line 3.*has no % sign"),
        ("model,rain factor\nA,45%", "is headed as a factor"),
        ("model,rain,pet\nA,0.9,\nB,1,1", 'line 2, column "pet": "" is not a change'),
        ("model,rain,pet\nA,0.9,1\nB,,", 'line 3, column "pet"'),
        ("model,rain_jfmamj,rain_jasond\nA,,1\nB,1,1", 'line 2, column "rain_jfmamj": ""'),
        ("model,rain_summer,rain_winter\nA,1,1", '"summer".* differ from place to place'),
        ("model,season,rain\nA,wet,1", 'line 2: column "season": the months of "wet"'),
        ("model,rain (mm)\nA,1", "is a depth"),
        ("model,rain_p90\nA,1", '"90" in "rain_p90"'),
        ("model,rain_p10\nA,1", '"rain_p10"'),
        ("model,rain_djf,rain_jja\nA,1,1", "no rain for March, April, May, September"),
        ("model,site,rain\nA,x,1\nA,y,0.9", "line 3.*already has rain for January, at line 2"),
        ("model,pathway,rain\nA,x,1\nB,,1", 'line 3: "pathway" is blank'),
        ("model,temperature\nA,14.2", "may be a temperature"),
        ("model,warming (%)\nA,4", "Give the warming in °C"),
        ("model,tmax\nA,2", "tmax alone"),
        ("model,rain\nA,0,9", "line 2: it has 3 cells"),
        ("name,rain\nA,0.9", "no column is headed model"),
    ],
)
def test_what_is_ambiguous_or_incomplete_is_refused(tmp_path, text, message):
    with pytest.raises(StorageError, match=message):
        read(tmp_path, text)
