"""Dates, units, placeholders and codes for no value, in site and trait columns."""

import numpy as np
import pandas as pd
import pytest

from jsdm import Community, InputError, Level, Model, Note, read_community
from jsdm.cli.main import main
from jsdm.common.no_value import far_values, missing_codes
from jsdm.formula.design import Design, build_design

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.errors.Note")
SPELLINGS = {
    "%Y-%m-%d": None, "%Y/%m/%d": None, "%Y.%m.%d": None, "%Y%m%d": None, "%Y年%m月%d日": None,
    "%Y-%m-%dT%H:%M:%SZ": None, "%d %B %Y": None, "%d-%b-%y": None, "%d%b%Y": None,
    "%b %d, %Y": None, "%A, %d %B %Y": None, "%Y-%b-%d": None,
    "%d/%m/%Y": "dmy", "%d.%m.%Y": "dmy", "%d-%m-%Y": "dmy", "%d/%m/%y": "dmy", "%d%m%Y": "dmy",
    "%d.%m.%y": "dmy", "%d/%m/%Y %H:%M": "dmy", "%m/%d/%Y": "mdy", "%m/%d/%y": "mdy",
    "%m%d%Y": "mdy", "%m/%d/%Y %I:%M %p": "mdy", "%y-%m-%d": "ymd",
}  # fmt: skip
CODES = [-99, -99.9, -999, -999.9, -9999, -9999.99, -8888, -7777, -32768, -3.4028235e38, -1.7e308]
CODES += [999, 999.9, 9999, 99999, 8888, 32767, 65535, 9.96921e36, 1e20]


@pytest.fixture
def read(write):
    def community(cells, name="v", **options):
        table = pd.DataFrame({name: list(cells)}, [f"s{i}" for i in range(len(cells))])
        y = pd.DataFrame({"a": np.arange(len(cells)) % 2, "b": 1}, table.index)
        return read_community(y, write(table.rename_axis("site").to_csv(), "s.csv"), **options)

    return community


def times(community, name):
    level = Model(community, None, levels=[Level(name, temporal=True)]).levels[0]
    return level.points[level.index, 0]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_dates_come_out_right_or_ask_for_their_order(spelling, read):
    rng = np.random.default_rng(list(SPELLINGS).index(spelling))
    for last_day in (12, 28, 28):
        parts = {"year": (1985, 2030), "month": (1, 13), "day": (1, last_day + 1)}
        parts |= {"hour": (0, 24), "minute": (0, 60)} if "%M" in spelling else {}
        dates = pd.to_datetime({name: rng.integers(*ends, 6) for name, ends in parts.items()})
        written = dates.dt.strftime(spelling)
        if last_day == 28 and "/" in spelling:
            written = written.str.replace(r"\b0(?=\d/)", "", regex=True)
        days = (dates - pd.Timestamp(0)) / pd.Timedelta(days=1)
        told = read(written, "date", dates=SPELLINGS[spelling])
        assert told.sites["date"].tolist() == dates.tolist()
        try:
            np.testing.assert_allclose(times(read(written, "date"), "date"), days)
        except InputError as error:
            assert SPELLINGS[spelling] and "dates='dmy'" in str(error)
        else:
            assert last_day == 28 or SPELLINGS[spelling] in (None, "ymd")


def test_unclear_dates_stop_only_a_model_that_uses_them(read):
    cells = ["03/04/2020", "05/04/2020", "01/02/2021"] * 2
    assert Model(read(cells), None).community.sites["v"].tolist() == cells
    for formula in ("v", "scale(v)"):
        with pytest.raises(InputError, match="day first or month first.*'03/04/2020'.*--dates"):
            Model(read(cells), formula)
    assert Model(read(cells), "factor(v)").design.matrix.shape[1] == 3
    assert np.diff(times(read(cells, dates="mdy"), "v"))[0] == 61
    assert np.diff(times(read(cells, dates="dmy"), "v"))[0] == 2


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["2020-01-30", "2020-02-30", "2020-03-30"], "'2020-02-30' in row 's1' is not one"),
        (["13/01/2020", "01/14/2020", "01/02/2020"], "different orders"),
        (["20201231", "20210101", "20201231"], "as digits.*Call the column 'date'"),
    ],
)
def test_bad_dates_are_named(cells, message, read):
    with pytest.raises(InputError, match=message):
        times(read(cells), "v")


def test_digits_are_dates_only_with_reason(read):
    assert np.diff(times(read(["20201231", "20210101"], "date"), "date")) == [1]
    assert np.diff(times(read(["31122020", "1012021", "15012021"]), "v")).tolist() == [1, 14]
    assert read(["4.iii.1998", "12th March 1998"]).sites["v"].diff().iloc[1].days == 8
    for cells in ([5201950, 5202010, 5202090], ["1.2.10", "1.13.10", "2.1.11"]):
        assert read(cells).sites["v"].tolist() == cells
    assert read(["2020-01-02"] * 2, text_columns="v").sites["v"].tolist() == ["2020-01-02"] * 2


def test_a_date_in_a_formula_is_a_trend_and_can_be_compared(read):
    community = read(["20 May 2021", "23 May 2021", "1 June 2021"] * 2)
    with pytest.warns(Note, match=r"one trend in days.*factor\(v\)"):
        design = Model(community, "v").design
    assert design.terms == ("Intercept", "v")
    np.testing.assert_allclose(np.diff(design.matrix[:3, 1]) * design.scale[1], [3, 9])
    assert Model(community, "factor(v)").design.terms[1] == "factor(v)2021-05-23"
    for rows in ("v > '2021-05-20'", "v != 20210520", "v %in% c('23 May 2021', '2021-06-01')"):
        assert list(community.filter(rows=rows).y.index) == ["s1", "s2", "s4", "s5"]
    with pytest.raises(InputError, match="compares dates with '2021'"):
        community.filter(rows="v > 2021")


def test_a_design_of_the_first_release_keeps_its_dates_as_classes():
    table = pd.DataFrame({"day": pd.to_datetime(["2021-05-20", "2021-05-23"] * 2)})
    recipe = build_design(table.astype(object).map(str).astype("category"), "day").recipe()
    del recipe["language"]
    assert Design.from_recipe(recipe, table).matrix[:, 1].tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize("form", ["{}%", "{} %", "{}cm", "{} m2", "{}°C", "{} mg/l", "${}"])
def test_numbers_with_one_unit_are_numbers(form, read):
    cells = [*map(form.format, ("5", "2,5", "100")), "0", "-"]
    for community in (
        read(cells),
        Community(read(cells).y, read(cells, text_columns="v").sites.astype(object)),
    ):
        np.testing.assert_array_equal(community.sites["v"], [5, 2.5, 100, 0, np.nan])


@pytest.mark.parametrize(
    "cells",
    [
        ["5cm", "1m", "5cm"],
        ["5 fathoms", "9 fathoms", "5 fathoms"],
        ["5%", "<1%", "25%"],
        ["1,200 m", "1,500 m", "1,200 m"],
        ["ND", "ND", "5.1", "ND"],
        ["n.d.", "n.d.", "5", "n.d."],
        ["dry", "dry", "5.1", "dry"],
        ["ref", "1", "2", "3"],
    ],
)
def test_other_text_among_numbers_stops_only_the_terms_that_need_numbers(cells, read):
    community = read(cells)
    assert Model(community, None).design.terms == ("Intercept",)
    for formula in ("log(v)", "v"):
        with pytest.raises(InputError, match=f"should hold numbers, but has {cells[0]!r}") as error:
            Model(community, formula)
    assert "write factor(v)" in str(error.value)
    assert Model(community, "factor(v)").design.levels["factor(v)"] == sorted(set(cells))


@pytest.mark.parametrize(
    "cells", [["1a", "2a", "3b"], ["0-5", "5-10", "<5"], ["1 low", "2 high"], ["+", "-"]]
)
def test_classes_with_digits_or_signs_stay_classes(cells, read):
    assert Model(read(cells * 2), "v").design.levels["v"] == sorted(cells)


def test_numbers_are_usable_once_the_bad_row_is_left_out(read):
    community = read(["1,5", "deep", "2,5", "4"]).filter(rows="site != 's1'")
    assert Model(community, "v").design.center[1] == pytest.approx(8 / 3)


@pytest.mark.parametrize("cell", ["-", ".", "?", "\N{EM DASH}", "-9999", "-99"])
def test_a_placeholder_among_classes_is_no_class(cell, read):
    cells = ["bog", "fen", cell, "bog", "fen"]
    with pytest.raises(InputError, match="no value in row 's2'.*drop_incomplete"):
        Model(read(cells), "v")
    assert Model(read(cells), "v", drop_incomplete=True).design.levels["v"] == ["bog", "fen"]
    assert "text_columns=" in read(cells).notes[0]
    assert cell in Model(read(cells, text_columns="v"), "v").design.levels["v"]


@pytest.mark.parametrize("seed", range(10))
def test_codes_are_found_and_measurements_are_not(seed):
    rng = np.random.default_rng(seed)
    for code in CODES:
        values = rng.normal(rng.uniform(-5, 20), rng.uniform(0.1, 5), rng.integers(12, 200)).round(
            2
        )
        assert not (missing_codes(values) | far_values(values)).any()
        rows = rng.choice(len(values), rng.integers(1, 4), replace=False)
        values[rows] = np.float32(code) if abs(code) < 1e39 else code
        assert set(np.flatnonzero(missing_codes(values))) == set(rows)
        values[rows] = rng.choice([-1, 1]) * rng.uniform(2e3, 1e6)
        assert set(np.flatnonzero(far_values(values))) == set(rows)
    for real, low, high in ((999, 0, 3000), (-99, -120, -70), (9999, 100, 8000), (99, 0, 60)):
        assert not missing_codes(np.append(rng.uniform(low, high, 60), real)).any()


def test_a_code_in_a_model_names_its_row_and_each_remedy_works(read):
    cells = [4.1, 5.2, 9999, 7.4, 6.5, 2.6, 8.7]
    for parts in (
        {"formula": "log(v)"},
        {"formula": None, "offset": "log(v)", "family": "poisson"},
    ):
        with pytest.raises(InputError, match="'v' is 9999 in row 's2'.*cells empty.*decimal"):
            Model(read(cells), **parts)
        emptied = read([np.nan if v == 9999 else v for v in cells])
        assert len(Model(emptied, **parts, drop_incomplete=True).community.y) == 6
    with pytest.warns(Note, match=r"9999.01 in row 's2', far from its other values \(2.6 to 8.7"):
        Model(read([v + 0.01 * (v == 9999) for v in cells]), "v")
    with pytest.raises(InputError, match="'v' is -999 in row 's1'"):
        times(read([2001, -999, 2003]), "v")


def test_codes_and_slips_among_coordinates(y, sites):
    sites = sites.assign(east=500_000.0 + 37 * np.arange(12), north=6.7e6 + 53 * np.arange(12))
    for code in (-9999, -3.4028235e38, 99999999):
        with pytest.raises(InputError, match="coordinate 'north' is .* in row 'p1'"):
            Community(y, sites.replace(6.7e6, code), coordinates=("east", "north"))
    with pytest.warns(Note, match="row 'p1' lies far from all the other sites"):
        Community(y, sites.replace([5e5, 6.7e6], 0), coordinates=("east", "north"))
    degrees = sites.assign(lon=np.append(-99, np.linspace(-80, -75, 11)), lat=np.arange(12) + 25.0)
    assert Community(y, degrees, coordinates=("lon", "lat")).crs == "EPSG:4326"


def test_a_response_of_9999_is_pointed_out_and_a_huge_one_refused(y):
    y = y.astype(float)
    y.iloc[2, 0] = 9999
    with pytest.warns(Note, match="'9999' in row 'p3'.*write NA"):
        Community(y)
    with pytest.raises(InputError, match="codes for missing responses.*row 'p3'"):
        Community(y.replace(9999, 9.96921e36))


def test_the_flag_for_dates(write, capsys):
    y = write("site,a,b\np,1,0\nq,0,1\nr,1,1\n")
    sites = write("site,day\np,03/04/2020\nq,05/04/2020\nr,01/06/2020\n", "sites.csv")
    given = ["check", str(y), "--sites", str(sites), "--temporal", "day"]
    assert main(given) == 2
    assert "(--dates)" in capsys.readouterr().err
    assert main([*given, "--dates", "dmy"]) == 0
    assert "dates from 2020-04-03 to 2020-06-01" in capsys.readouterr().out
