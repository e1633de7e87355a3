"""Covariates get the right type and the right numbers."""

import numpy as np
import pandas as pd
import pytest

from jsdm import Community, InputError, Note, read_community
from jsdm.formula.design import build_design
from jsdm.reading.read import read_sites

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.errors.Note")


@pytest.fixture
def read(write):
    def sites_with(cells, other="1", sep=";", **options):
        rows = [f"s{i}{sep}{cell}{sep}{other}" for i, cell in enumerate(cells)]
        y = pd.DataFrame({"a": 1}, index=[f"s{i}" for i in range(len(cells))])
        path = write("\n".join([f"site{sep}v{sep}w", *rows]), "sites.csv")
        return read_community(y, path, **options).sites

    return sites_with


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1.234,5", "2,5", "1.200"], {}, [1234.5, 2.5, 1200]),
        (["1,234.5", "2.5", "1,200"], {}, [1234.5, 2.5, 1200]),
        (["1\u00a0234,5", "\u22122", "1e3"], {}, [1234.5, -2, 1000]),
        (["1,234", "2,345"], {"other": "0,5"}, [1.234, 2.345]),
        (["1.234", "2.345"], {"other": "0,5"}, [1234, 2345]),
        (["1.234", "2.345"], {"sep": ","}, [1.234, 2.345]),
        (["1.234", "2.345"], {"decimal": "."}, [1.234, 2.345]),
        (["1.234", "2.345"], {"decimal": ","}, [1234, 2345]),
        (["0.1", "NA", "", "n/a", "4951."], {}, [0.1, np.nan, np.nan, np.nan, 4951]),
    ],
)
def test_numbers(cells, options, expected, read):
    np.testing.assert_array_equal(read(cells, **options)["v"], expected)


def test_numbers_that_could_be_read_two_ways(read):
    with pytest.raises(InputError, match="'1.234' on line 2, column 'v'.*decimal="):
        read(["1.234", "2.345"])
    with pytest.raises(InputError, match="mixes.*'1.5' on line 2.*'2,5' on line 3"):
        read(["1.5", "2,5", "3.5"])


@pytest.mark.parametrize("cell", ["12 cm", "<0.1", "#DIV/0!", "inf", "10²", "1e999"])
def test_text_among_numbers_names_the_cell(cell, read):
    with pytest.warns(Note, match="cannot be used as numbers"):
        sites = read(["1.5", "2", cell, "4"])
    with pytest.raises(InputError) as error:
        build_design(sites, "v")
    assert f"column 'v' should hold numbers, but has {cell!r} in row 's2'" in str(error.value)


def test_mostly_censored_values_are_no_factor(read):
    with pytest.raises(InputError, match="'<0.1'.* in rows 's0', 's1', 's2'"):
        build_design(read(["<0.1", "<0.1", "<0.1", "0.4"]), "v")


def test_text_among_numbers_in_a_dataframe():
    table = pd.DataFrame({"dbh": [1.5, "12 cm", 3, 4]}, index=list("abcd"))
    with pytest.raises(InputError, match="'dbh' should hold numbers, but has '12 cm' in row 'b'"):
        build_design(table, "dbh")


def test_text_columns_are_kept_as_written(read):
    sites = read(["1", "2", "2a", "NA"], text_columns=["v"])
    assert build_design(sites, "v").terms == ("Intercept", "v2", "v2a", "vNA")
    with pytest.raises(InputError, match="no column 'u'"):
        read(["1", "2"], text_columns="u")


def test_codes_with_leading_zeros_stay_apart(read):
    assert read(["007", "07", "7"])["v"].tolist() == ["007", "07", "7"]


def test_problems_of_all_files_come_together(write):
    y = write("site,a,b\ns1,1,?\ns2,0,1\ns3,0,1\ns4,1,1\n")
    sites = write("site,t\ns1,1\ns2,2 m\ns3,4\n", "sites.csv")
    traits = write("species,m\na,1\nc,2\n", "traits.csv")
    with pytest.raises(InputError) as error:
        read_community(y, sites, traits)
    assert len(error.value.problems) == 3
    assert all(name in str(error.value) for name in ("'?'", "'s4'", "'c'"))


@pytest.fixture
def fitted():
    sites = pd.DataFrame({"X": [1, 2], "plot": ["007", "8a"], "Temp": [0.5, 1.5]}, ["a", "b"])
    return Community(pd.DataFrame({"sp": [1, 0]}, sites.index.rename("log")), sites)


def test_new_sites_follow_the_fitted_columns(fitted, write):
    new = read_sites(write("X,plot,TEMP\n5,7,2\n6,007,3\n"), fitted)
    assert new.to_dict("index") == {
        "1": {"X": 5, "plot": "007", "Temp": 2},
        "2": {"X": 6, "plot": "007", "Temp": 3},
    }
    with pytest.raises(InputError, match="'warm' in row '1'"):
        read_sites(write("X,Temp\n5,warm\n"), fitted)


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("Temp,log\n1.5,007\n2.5,NA\n", ["007", "NA"]),
        ("name,Temp\nnorth,1.5\nsouth,2.5\n", ["north", "south"]),
        ('"","cell","Temp"\n"1",17,1.5\n"2",18,2.5\n', ["17", "18"]),
        ("Temp\n1,5\n2,5\n", ["1", "2"]),
    ],
)
def test_labels_of_new_sites(text, labels, fitted, write):
    assert read_sites(write(text), fitted)["Temp"].to_dict() == dict(
        zip(labels, [1.5, 2.5], strict=True)
    )
