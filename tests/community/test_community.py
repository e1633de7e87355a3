"""Joining by label, filters and limits."""

import pickle

import numpy as np
import pandas as pd
import pytest

from jsdm import Community, InputError, read_community
from jsdm.common import limits
from jsdm.common.labels import match
from jsdm.community.incomplete import drop_incomplete
from jsdm.errors import Note

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.errors.Note")


def test_other_order_and_spare_rows(tables, assert_same):
    y, sites, traits = tables
    spare = pd.concat([sites.iloc[::-1], sites.iloc[:1].set_axis(["extra"])])
    with pytest.warns(Note, match="1 spare site.*'extra'"):
        assert_same(Community(y, spare, traits.iloc[::-1]))


@pytest.mark.parametrize(
    ("wanted", "offered"),
    [
        ("Parus major", "Parus_major"),
        ("Parus major", "parus major "),
        ("Auricularia_auricula.judae", "Auricularia_auricula-judae"),
        ("Aedes (Stegomyia) aegypti", "Aedes..Stegomyia..aegypti"),
        ("13", "X13"),
    ],
)
def test_spellings_match_with_a_note(wanted, offered):
    y = pd.DataFrame([[1, 0]], columns=[wanted, "other"])
    with pytest.warns(Note, match="spelled differently"):
        community = Community(y, traits=pd.DataFrame({"m": [1, 2]}, ["other", offered]))
    assert community.traits["m"].to_dict() == {wanted: 2, "other": 1}


@pytest.mark.parametrize(
    ("wanted", "offered", "positions"),
    [
        (["Parus major"], ["Parus_major", "parus major"], [-1]),
        (["a b", "A_b"], ["a.b"], [-1, -1]),
        (["007", "7"], ["7", "007"], [1, 0]),
        (["A-1-12", "-1", "B+"], ["A-11-2", "1", "B"], [-1, -1, -1]),
    ],
)
def test_no_match_where_it_could_be_wrong(wanted, offered, positions):
    assert match(wanted, offered).tolist() == positions


def test_unmatched_names_are_listed_on_both_sides():
    y = pd.DataFrame([[1, 0]], columns=["Parus caeruleus", "Pica pica"])
    traits = pd.DataFrame({"m": [1, 2, 3]}, ["Cyanistes_caeruleus", "Pica pica", "Grus grus"])
    with pytest.raises(InputError) as error:
        Community(y, traits=traits)
    assert "Near matches: 'Parus caeruleus' and 'Cyanistes_caeruleus'" in str(error.value)
    assert "'Grus grus'" in str(error.value)


def test_labels_of_a_dataframe_keep_their_type():
    y = pd.DataFrame({"a": [1, 0]}, index=[13, 14])
    community = Community(y, pd.DataFrame({"t": [2, 1]}, ["14", "13"]))
    assert community.sites["t"].to_dict() == {13: 1, 14: 2}


def test_the_community_is_a_copy_and_can_be_pickled(tables):
    y, sites, traits = tables
    community = pickle.loads(pickle.dumps(Community(y, sites, traits)))
    original = Community(y)
    y.iloc[0, 0] = 9
    assert original.y.iloc[0, 0] == community.y.iloc[0, 0] == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y, s: (y.to_numpy(), s), "must be a pandas DataFrame"),
        (lambda y, s: (y.iloc[[0, 0]], s), "more than one row called '007'"),
        (lambda y, s: (y, s.iloc[:, [0, 0]]), "more than one column called 'soil pH'"),
        (lambda y, s: (y, s.reset_index()), "set_index"),
        (lambda y, s: (y.iloc[:0], s), "at least one site"),
    ],
)
def test_bad_tables(change, message, tables):
    with pytest.raises(InputError, match=message):
        Community(*change(*tables[:2]))


@pytest.mark.parametrize(
    "rows",
    [
        "habitat == 'bog' | `soil pH` < 5",
        "site %in% c('007', '1E3', 'b')",
        [True, True, False, False, True, False],
        ["b", "007", "1E3"],
        pd.Series(
            [False, True, False, False, True, True], ["c", "b", "Ylä-Järvi", "NA", "1E3", "007"]
        ),
    ],
)
def test_rows_are_chosen_before_occurrences_are_counted(rows, tables):
    part = Community(*tables).filter(rows=rows, min_occurrences=2)
    assert part.y.to_dict() == {"Aedes (Stegomyia) aegypti": {"007": 1, "1E3": 1, "b": 0}}
    assert part.traits["mass"].tolist() == [0.25]
    assert part.sites["size µm"].tolist() == [1200, 30, 8]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rows": "habitat"}, "not a condition"),
        ({"rows": "habitat == 'sea'"}, "No site"),
        ({"rows": ["z"]}, "'z'"),
        ({"rows": [True]}, "1 values for 6 sites"),
        ({"min_occurrences": 9}, "Nothing is left"),
        ({"min_occurrences": 0.5}, "whole number"),
    ],
)
def test_bad_filters(options, message, tables):
    with pytest.raises(InputError, match=message):
        Community(*tables).filter(**options)


def test_drop_incomplete_looks_only_at_what_the_model_uses(tables):
    y, sites, traits = tables
    sites.loc["007", "soil pH"], sites.loc["b", "size µm"] = np.nan, 0
    sites.loc["c", "habitat"], traits.loc["Parus major", "mass"] = None, np.nan
    community = Community(y, sites, traits)
    part = drop_incomplete(community, "poly(`soil pH`, 2)", "mass", "log(`size µm`)")
    assert list(part.y.index) == ["1E3", "NA", "Ylä-Järvi", "c"]
    assert "Parus major" not in part.y
    assert "'007', 'b'" in part.notes[0]
    assert len(drop_incomplete(community, None, None, columns=["habitat"]).y) == 5


def test_limits_on_size():
    with pytest.raises(InputError, match="300,001 species, and the limit is 300,000"):
        Community(pd.DataFrame(np.zeros((1, 300_001))))
    with pytest.raises(InputError, match="1,000,001 sites, and the limit is 1,000,000"):
        limits.check_size(1_000_001, 1, "y")


def test_reading_stops_at_the_limit_of_memory(write, monkeypatch):
    monkeypatch.setattr(limits, "BYTES_PER_CELL", 1e15)
    with pytest.raises(InputError, match="Reading y.csv needs about .* GB"):
        read_community(write("site,a\np,1\n"))
