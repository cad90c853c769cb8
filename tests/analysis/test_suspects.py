import numpy as np
import pandas as pd
import pytest

from bstats.analysis.suspects import MISSING_CODE, REPEAT
from bstats.analysis.table import read_table
from bstats.errors import BstatsError

HEADER = "variable,latitude,longitude,level,value,error"


def read(tmp_path, *lines, **options):
    (tmp_path / "obs.csv").write_text("\n".join(lines), encoding="utf-8")
    return read_table(tmp_path / "obs.csv", **options)


@pytest.mark.parametrize(
    ("row", "value", "error"),
    [
        ("u,0,0,500hPa,36,3.6,kt", 18.52, 1.852),
        ("v,0,0,500hPa,36,3.6,km/h", 10, 1),
        ("t,0,0,500hPa,-20,0.5,°C", 253.15, 0.5),
        ("ps,0,0,,999,0.7,hPa", 99900, 70),
        ("q,0,0,500hPa,2,0.4,g/kg", 2e-3, 4e-4),
        ("rh,0,0,500hPa,99,10,%", 0.99, 0.1),
        ("t,0,0,500hPa,250,0.5,", 250, 0.5),
    ],
)
def test_a_units_column_is_obeyed(tmp_path, row, value, error):
    table = read(tmp_path, f"{HEADER},Units", row)
    assert (*table.observations.value, *table.observations.error) == pytest.approx((value, error))
    assert table.reasons.tolist() == [""]


def test_units_of_something_else_are_refused(tmp_path):
    with pytest.raises(BstatsError, match="row 2: the units 'hPa' are not known for t"):
        read(tmp_path, f"{HEADER},unit", "t,0,0,500hPa,250,0.5,hPa")


def test_an_innovation_in_celsius_has_no_offset_and_a_date_joins_its_time(tmp_path):
    header = "variable,lat,lon,level,omb,date,time,units"
    rows = [f"t,0,0,500hPa,1.5,{when},degC" for when in ("1,00:00", "1,12:00", "2,00:00")]
    table = read(tmp_path, header, *rows, numbers=("innovation",), labels=("time",))
    assert table.numbers["innovation"].tolist() == [1.5] * 3
    assert len(set(table.labels["time"])) == 3
    assert table.reasons.tolist() == [""] * 3


def test_only_a_row_that_says_nothing_new_is_a_repeat(tmp_path):
    rows = ["ps,1,-10,,1e5,70", "ps,1,-10,,100001,70", "ps,1.0,350,,100000,70", "ps,2,-10,,1e5,70"]
    assert read(tmp_path, HEADER, *rows).reasons.tolist() == ["", "", REPEAT, ""]


@pytest.mark.parametrize("code", [-999, -9999, -888888, 9999, -999.9, 1e20, -32768])
def test_a_code_is_no_value(tmp_path, code):
    table = read(
        tmp_path, f"{HEADER},units", f"t,0,0,500hPa,{code},1,degC", "t,1,0,500hPa,-99,1,degC"
    )
    assert table.reasons.tolist() == [MISSING_CODE, ""]


def test_a_possible_value_is_a_code_only_if_it_is_far_too_common():
    rng = np.random.default_rng(0)
    values = np.round(1e5 + 300 * rng.standard_normal(20_000))
    table = pd.DataFrame({"variable": "ps", "lon": 0, "value": values, "error": 70})
    table["lat"] = np.linspace(-80, 80, len(table))
    assert (values == 99999).sum() > 10
    assert (read_table(table).reasons == "").all()
    table.loc[:999, "value"] = 99999
    assert (read_table(table).reasons[:1000] == MISSING_CODE).all()


def test_whole_hectopascals_among_finer_ones_are_no_code():
    values = 1000 + 8 * np.random.default_rng(0).standard_normal(2000)
    values = np.r_[values[:1000].round(), values[1000:].round(2)]
    table = pd.DataFrame({"variable": "ps", "lon": 0, "value": values, "error": 1, "units": "hPa"})
    table["lat"] = np.linspace(-80, 80, len(table))
    assert (values == 999).sum() > 30
    assert (read_table(table).reasons == "").all()


def test_a_code_in_single_precision_is_a_code():
    table = pd.DataFrame({"value": np.float32([-999.9, 1e20, 1e5]), "lat": [0, 1, 2]})
    reasons = read_table(table.assign(variable="ps", lon=0, error=70)).reasons
    assert reasons.tolist() == [MISSING_CODE, MISSING_CODE, ""]


def test_unreadable_rows_are_skipped_on_request(tmp_path):
    bad = ["w,0,0,500hPa,1,1", "t,0,0,high,250,1", "t,0,0,500hPa,,1", "t,0,0", "t,99,0,1,250,-999"]
    lines = HEADER, "t,5,0,500hPa,251,1", *bad, "ps,6,0,,1e5,70"
    with pytest.raises(BstatsError, match="row 6"):
        read(tmp_path, *lines)
    table = read(tmp_path, *lines, skip_bad=True)
    assert table.rows.tolist() == [2, 8]
    assert table.observations.value.tolist() == [251, 1e5]
    assert "skipped 5 unreadable rows (3, 4, 5, 6, 7). Row 3: Unknown variable" in table.skipped[0]
    for rows in bad, bad[3:4]:
        with pytest.raises(BstatsError, match="no row can be read"):
            read(tmp_path, HEADER, *rows, skip_bad=True)
