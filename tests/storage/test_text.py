"""Text comes back letter for letter, in whichever of the usual encodings it was saved."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gilgai.storage.errors import StorageError
from gilgai.storage.text import decode

ENCODINGS = ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
ROWS = "".join(f"2001-01-{day:02},{day}.5\n" for day in range(1, 29))
MINUS_SIGNS = "#Station Name,Made-up Creek\n#Timestamp,Value\n" + "".join(
    f"2001\u221201\u22120{day},1.5\n" for day in (1, 2, 3)
)


@settings(max_examples=300)
@given(
    title=st.sampled_from(["", "#" * 80 + "\n", "Río Ñuble, “Año”\n", "# coding: utf-16\n"]),
    header=st.sampled_from(["rain", "T (°C)", "Abfluß m³/s", "DÉBIT"]),
    cell=st.sampled_from(["0", "0.25", ".", "*", "#N/A", "", "1.00e-03"]),
    separator=st.sampled_from([",", ";", "\t", "|", "    "]),
    newline=st.sampled_from(["\n", "\r\n"]),
    rows=st.sampled_from([2, 3, 30, 400]),
    encoding=st.sampled_from(ENCODINGS),
)
def test_tables_come_back(title, header, cell, separator, newline, rows, encoding):
    text = f"{title}date{separator}{header}\n" + f"01.02.2001{separator}{cell}\n" * rows
    text = text.replace("\n", newline)
    assert decode(text.encode(encoding)).text == text


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("copies", [20, 25_000])  # the library treats 10 MB and more differently
def test_a_lone_sign_beyond_the_sample(encoding, copies):
    text = "date,temperature\n" + ROWS * copies + "all in °C\n"
    assert decode(text.encode(encoding)).text == text


@pytest.mark.parametrize(
    "text",
    ["", "seed = 1", "Осадки\n" + ROWS, "降水量\n" + ROWS, MINUS_SIGNS],
)
def test_utf_8_is_preferred(text):
    assert decode(text.encode()).text == text


@pytest.mark.parametrize(
    "content",
    [
        bytes(range(256)),
        b"\0" * 100,
        ROWS.encode("utf-16")[:-1],
        *(f"Müller{pad}\n{ROWS}".encode("cp850") for pad in ("", " ")),
    ],
)
def test_the_rest_is_refused(content):
    with pytest.raises(StorageError, match="not a text file in UTF-8, UTF-16 or Windows-1252"):
        decode(content)
