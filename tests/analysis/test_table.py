import io

import numpy as np
import pandas as pd
import pytest

from bstats.analysis import table_text
from bstats.analysis.table import read_table
from bstats.errors import BstatsError

HEADER = "variable,latitude,longitude,level,value,error\n"
PLAIN = HEADER + "t,45.5,-60,500hPa,251.25,0.7\nps,-10,359.5,,101325,70\nq,0,0,0.51,1.5e-3,2e-4\n"
SEMICOLONS = PLAIN.replace(",", ";").replace(".", ",")

SAVED = {
    "semicolons and decimal commas": SEMICOLONS,
    "quoted decimal commas": "".join(
        '"' + line.replace(";", '","') + '"\n' for line in SEMICOLONS.splitlines()
    ),
    "Excel's sep line": "sep=;\n" + SEMICOLONS,
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": PLAIN.replace(",,", ",-,").replace(",", "   "),
    "BOM": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.encode("utf-16"),
    "UTF-16 without a mark": PLAIN.encode("utf-16-be"),
    "code page": ("Station Zürich\n" + PLAIN).encode("cp1252"),
    "capitals": PLAIN.upper(),
    "short names": PLAIN.replace("latitude", "Lat (°N)").replace("longitude", "lon"),
    "blank rows": PLAIN.replace("\n", "\n\n,,,,,\n"),
    "title and comments": 'Soundings, 3 May\n# a 5" disc\n' + PLAIN + '# the "end\n',
    "commented header": "# " + PLAIN,
    "header again": PLAIN.replace("ps,", HEADER + "ps,"),
    "extra columns": "".join(f'{n},{x},"a, b"\n' for n, x in enumerate(PLAIN.splitlines())),
    "trailing delimiters": PLAIN.replace("\n", ",,\n"),
    "CR LF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "padding": PLAIN.replace(",", " , "),
    "typeset": PLAIN.replace("-60", "−60").replace("500hPa", "500\xa0hPa"),
    "thousands beside decimals": PLAIN.replace("101325", '"101,325.0"'),
    "the same with commas": SEMICOLONS.replace("101325", "101.325,0"),
    "a level left as text": SEMICOLONS.replace("0,51", "0.51"),
    "three decimals after a comma": SEMICOLONS.replace("251,25", "251,250"),
    "pascals": PLAIN.replace("500hPa", "50000 Pa"),
}


def read(tmp_path, content, **options):
    path = tmp_path / "obs.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, **options)


def assert_plain(table):
    found = table.observations
    assert found.variable.tolist() == ["t", "ps", "q"]
    np.testing.assert_array_equal(
        [found.latitude, found.longitude, found.level, found.pressure, found.value, found.error],
        [
            [45.5, -10, 0],
            [-60, 359.5, 0],
            [np.nan, np.nan, 0.51],
            [5e4, np.nan, np.nan],
            [251.25, 101325, 1.5e-3],
            [0.7, 70, 2e-4],
        ],
    )


@pytest.mark.parametrize("content", [PLAIN, *SAVED.values()], ids=["plain", *SAVED])
def test_every_way_of_saving_gives_the_same_observations(tmp_path, content):
    assert_plain(read(tmp_path, content))


def test_frames_and_datasets_are_tables_too():
    frame = pd.read_csv(io.StringIO(PLAIN))
    assert_plain(read_table(frame))
    assert_plain(read_table(frame.to_xarray()))
    with pytest.raises(BstatsError, match="lack error"):
        read_table(frame.drop(columns="error"))


def test_rows_are_lines_of_the_file_and_other_numbers_can_be_read(tmp_path):
    content = "title\n" + PLAIN.replace("value", "innovation").replace("\nq", "\n\nq")
    table = read(tmp_path, content, numbers=("innovation",))
    assert table.rows.tolist() == [3, 4, 6]
    assert table.numbers["innovation"].tolist() == [251.25, 101325, 1.5e-3]


def test_labels_are_optional_but_never_empty(tmp_path):
    assert read(tmp_path, PLAIN, labels=("time",)).labels == {}
    dated = "Date," + PLAIN.rstrip().replace("\n", "\n3 May,")
    assert read(tmp_path, dated, labels=("time",)).labels == {"time": ["3 May"] * 3}
    with pytest.raises(BstatsError, match="row 3: the time is empty"):
        read(tmp_path, dated.replace("3 May,ps", ",ps"), labels=("time",))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("w,0,0,0.5,1,1", "Unknown variable 'w'"),
        ("t,95,0,0.5,1,1", "latitude '95' is out of range"),
        ("t,0,400,0.5,1,1", "longitude '400' is out of range"),
        ("t,0,0,,1,1", "t has no level"),
        ("t,0,0,5km,1,1", "level '5km'"),
        ("t,0,0,-5hPa,1,1", "level '-5hPa'"),
        ("ps,0,0,0.5,1,1", "Leave its level empty"),
        ("t,0,0,0.5,,1", "value '' is not a number"),
        ("t,0,0,0.5,nan,1", "value 'nan' is not a number"),
        ("t,0,0,0.5,1e999,1", "out of range"),
        ("t,0,0,0.5,2_50,1", "not a number"),
        ("t,0,0,0.5,1,0", "error '0' cannot be a standard deviation"),
        ("t,0,0,0.5,251,25,1", "this row 7"),
        ("ps,0,0,101325,70", "this row 5"),
        ('ps,0,0,,"101,325",70', "thousands or decimals"),
        ('t,0,0,0.5,1,"1\nt,0,0,0.5,1,1', "quotation mark"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, message):
    with pytest.raises(BstatsError, match=f"obs.csv, row 5: .*{message}"):
        read(tmp_path, f"{PLAIN}{row}\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header"),
        (HEADER, "no observations"),
        (PLAIN.replace("error", "sigma"), "row 1: the header lacks error"),
        (PLAIN.replace("error", "error,lat"), "two columns are called latitude"),
        (HEADER + 'ps,0,0,,"101,325",70', "thousands or decimals"),
        (SEMICOLONS.replace("101325", "101.325"), "thousands or decimals"),
        (b"PK\3\4\x14\0\6\0 a workbook", "Save the table as CSV"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, content, message):
    with pytest.raises(BstatsError, match=message):
        read(tmp_path, content)


def test_a_table_past_the_limits_is_refused(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(table_text.MAX_BYTES + 1)
    with pytest.raises(BstatsError, match="past the limit"):
        read_table(tmp_path / "huge.csv")
    monkeypatch.setattr(table_text, "MAX_ROWS", 2)
    with pytest.raises(BstatsError, match="past the limit"):
        read(tmp_path, PLAIN)
