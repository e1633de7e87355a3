"""Every layout of repeated visits gives the same community. The data are simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jsdm

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.Note")
LISTS = Path(__file__).with_name("occupancy_lists.RData")
SPECIES = ["wren", "tit", "sp3"]


@pytest.fixture
def survey():
    """Twelve sites. The last has two visits, and at the first visit nothing was seen."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame([(f"S{i}", k) for i in range(12) for k in (1, 2, 3)][:-1])
    table = table.set_axis(["site", "visit"], axis=1).assign(day=rng.integers(100, 200, 35))
    table["height"] = table["site"].str[1:].astype(int) * 7 % 11 + 0.5
    table[SPECIES] = rng.integers(0, 2, (35, 3)) * (table.index > 0)[:, None]
    return table


def assert_same(community, survey, columns=("day", "height")):
    found = community.sites.join(community.y).astype({"visit": int, "site": str})
    found = found.set_index(["site", "visit"]).loc[pd.MultiIndex.from_frame(survey.iloc[:, :2])]
    assert len(community.y) == len(survey) and set(community.y) == set(SPECIES)
    np.testing.assert_array_equal(found[[*columns, *SPECIES]], survey[[*columns, *SPECIES]])
    assert len(jsdm.Model(community, "height", visits="site", detection="day").community.y) == 12


def written(folder, **tables):
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, na_rep="NA")
    return [folder / f"{name}.csv" for name in tables]


def spread(table, keys, values, joint="."):
    wide = table.pivot(index=keys, columns="visit", values=values)
    return wide.set_axis([f"{name}{joint}{k}" for name, k in wide], axis=1).reset_index()


def heights(survey):
    return survey[["site", "height"]].drop_duplicates()


def test_a_row_per_visit_with_a_table_of_sites(survey, tmp_path):
    y, sites = written(tmp_path, y=survey.drop(columns="height"), sites=heights(survey))
    assert_same(jsdm.read_community(y, sites, species="wren:sp3"), survey)
    assert_same(jsdm.read_community(y, sites, species="wren:sp3", repeats="visit"), survey)
    with pytest.raises(jsdm.InputError, match="Which columns of y.csv are species"):
        jsdm.read_community(y, sites, repeats="visit")


@pytest.mark.parametrize("records", [None, ("site", "species")])
def test_records_with_a_table_of_visits(survey, tmp_path, records):
    long = survey.melt(["site", "visit"], SPECIES, "species").query("value > 0")
    tables = {"visits": survey[["site", "visit", "day"]], "sites": heights(survey)}
    y, *sites = written(tmp_path, y=long.drop(columns="value"), **tables)
    assert_same(jsdm.read_community(y, sites, records=records, repeats="visit"), survey)


@pytest.mark.parametrize("joint", [".", "_", "_v"])
def test_numbered_columns_for_each_species(survey, tmp_path, joint):
    sites = spread(survey, ["site", "height"], ["day"], joint)
    y, sites = written(tmp_path, y=spread(survey, "site", SPECIES, joint), sites=sites)
    community = jsdm.read_community(y, sites, repeats="columns")
    assert_same(community, survey)
    assert any("empty visits 'S11_3'" in text for text in community.notes)


def test_numbered_columns_and_covariates_in_one_table(survey):
    whole = spread(survey, ["site", "height"], ["day", *SPECIES])
    assert_same(jsdm.read_community(whole, species=SPECIES, repeats="columns"), survey)
    with pytest.raises(jsdm.InputError, match="without the numbers of the visits"):
        jsdm.read_community(whole, repeats="columns")
    with pytest.raises(jsdm.InputError, match="'tit' has columns for '1', '2'"):
        jsdm.read_community(whole.drop(columns="tit.3"), repeats="columns")
    with pytest.raises(jsdm.InputError, match="no columns that number visits"):
        jsdm.read_community(survey, repeats="columns")


def test_a_row_for_each_site_and_species(survey, tmp_path):
    long = survey.melt(["site", "visit", "day"], SPECIES, "species", "y")
    wide = spread(long, ["site", "species"], ["y", "day"])
    y, sites = written(tmp_path, y=wide, sites=heights(survey))
    assert_same(jsdm.read_community(y, sites, repeats="columns"), survey)


def test_an_occupancy_list_from_r():
    """See make_occupancy_lists.R, in which each value follows from its position."""
    community = jsdm.read_community(f"{LISTS}#one$y", f"{LISTS}#one$visits", coordinates=("X", "Y"))
    sites = community.sites.astype({"site": int, "visit": int})
    assert len(sites) == 17 and list(community.y) == ["wren", "tit"]
    np.testing.assert_array_equal(community.y["tit"], (2 + sites["site"] * sites["visit"]) % 2)
    np.testing.assert_array_equal(sites["day"], 100 * sites["visit"] + sites["site"])
    np.testing.assert_array_equal(sites[["height", "X"]].T, [1.5 * sites["site"]] * 2)
    assert sites["observer"].tolist() == ["ab"[k % 2] for k in sites["site"]]


def test_an_occupancy_list_of_seasons():
    community = jsdm.read_community(f"{LISTS}#seasons$y", f"{LISTS}#seasons$visits")
    sites = community.sites.astype(float)
    np.testing.assert_array_equal(sites["rain"], sites["site"] + 0.5 * (sites["season"] - 2000))
    model = jsdm.Model(community, "rain", visits=["site", "season"])
    assert model.community.y.index[:2].tolist() == ["1, 2001", "1, 2002"]


def read_records(tmp_path, visit):
    path = tmp_path / "records.csv"
    path.write_text(f"site,visit,species\na,1,wren\na,{visit},tit\na,2,tit\nb,1,wren\n", "utf-8")
    return jsdm.read_community(path, records=("site", "species"), repeats="visit")


@pytest.mark.parametrize("visit", ["1.0", "\N{FULLWIDTH DIGIT ONE}"])
def test_one_visit_may_be_spelled_in_two_ways(tmp_path, visit):
    y = read_records(tmp_path, visit).y
    assert list(y.index) == ["a_1", "a_2", "b_1"] and y.loc["a_1"].tolist() == [1, 1]


@pytest.mark.parametrize("visit", ["NaN", "n/a", "-", "#DIV/0!"])
def test_a_missing_visit_is_not_a_new_one(tmp_path, visit):
    with pytest.raises(jsdm.InputError, match="line 3.*visit"):
        read_records(tmp_path, visit)


def test_a_row_of_totals_under_numbered_columns_is_left_out(tmp_path):
    path = tmp_path / "wide.csv"
    path.write_text("site,wren.1,wren.2,tit.1,tit.2\na,1,0,1,1\nb,1,1,0,1\nTotal,2,1,1,2\n")
    community = jsdm.read_community(path, repeats="columns")
    assert list(community.y.index) == ["a_1", "a_2", "b_1", "b_2"]
    assert any("line 4" in text and "total" in text for text in community.notes)
