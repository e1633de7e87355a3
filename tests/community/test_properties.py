"""Seeded property tests of the reader, the joins and the formulas."""

import contextlib
import csv
import json

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from jsdm import Community, InputError, read_community
from jsdm.common.labels import loose, match
from jsdm.formula.design import Design, build_design
from jsdm.formula.syntax import deparse, parse
from jsdm.reading.tables import plain_text
from jsdm.reading.tables.delimited import split_rows
from jsdm.reading.tables.grid import make_grid

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.errors.Note")
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)
awkward = st.sampled_from(
    ["007", "1E3", "NA", "None", "12", "a,b", "a;b", 'say "x"', "Pöllö", "C/N"]
)
labels = awkward | st.text("abcXYZ019 _-.()", min_size=1, max_size=6).map(lambda t: f"k{t}k")

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.uniform(1, 5, (90, 3)), columns=list("xyz")).assign(
    f=RNG.choice(list("abc"), 90), g=RNG.choice(list("uv"), 90)
)


@seeded
@given(
    sites=st.lists(labels, min_size=3, max_size=8, unique_by=loose),
    species=st.lists(labels.map("sp {}".format), min_size=1, max_size=5, unique_by=loose),
    marks=st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ",")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from(["", "A survey\n\n"]),
    turned=st.booleans(),
    seed=st.integers(0, 999),
)
def test_saved_tables_read_back(
    sites, species, marks, encoding, quoting, title, turned, seed, write
):
    rng = np.random.default_rng(seed)
    y = pd.DataFrame(rng.poisson(1, (len(sites), len(species))), sites, species, dtype=float)
    y = y.mask(rng.random(y.shape) < 0.1).rename_axis("site")
    table = pd.DataFrame(
        {"v": rng.normal(0, 1e3, len(y)), "h": rng.choice(["a", "b"], len(y))}, y.index
    )
    options = {"sep": marks[0], "decimal": marks[1], "quoting": quoting, "na_rep": "NA"}
    responses = y.T.rename_axis("species") if turned else y
    community = read_community(
        write(title + responses.to_csv(**options), "y.csv", encoding),
        write(title + table.sample(frac=1, random_state=seed).to_csv(**options), "s.csv", encoding),
    )
    assert (list(community.y.index), list(community.y)) == (sites, species)
    np.testing.assert_array_equal(community.y, y)
    assert community.sites.to_dict() == table.to_dict()


@settings(seeded, max_examples=400)
@given(
    header=st.sampled_from(["", "site,a,b\n", "site,species,count\n", ",a\n", "Species;1;2\n"]),
    pieces=st.lists(
        st.sampled_from([*'01x+r,,,;\t" .\n\n\n', "a", "NA", "2.5", "-1", "\0"]), max_size=30
    ),
)
def test_any_text_gives_a_community_or_an_input_error(header, pieces, write):
    path = write(header + "".join(pieces))
    with contextlib.suppress(InputError):
        y = read_community(path).y
        assert y.size and y.index.is_unique and not np.isinf(y.to_numpy()).any()
    with contextlib.suppress(InputError):
        community = read_community(path, path)
        assert community.sites.index.equals(community.y.index)


@seeded
@given(st.lists(labels, min_size=1, max_size=8, unique_by=loose), st.randoms(use_true_random=False))
def test_rows_follow_their_labels_through_respelling(names, random):
    changes = [str.upper, str.lower, lambda t: t.replace(" ", "_"), "{} ".format]
    traits = pd.DataFrame({"k": range(len(names))}, [random.choice(changes)(n) for n in names])
    traits = traits.iloc[random.sample(range(len(names)), len(names))]
    community = Community(pd.DataFrame(1, [0], names), traits=traits)
    assert community.traits["k"].tolist() == list(range(len(names)))


@seeded
@given(*[st.lists(st.text("aA_ 01", min_size=1, max_size=3), unique=True)] * 2)
def test_no_row_is_matched_twice_and_exact_matches_win(wanted, offered):
    positions = match(wanted, offered)
    assert len(set(positions[positions >= 0])) == (positions >= 0).sum()
    assert all(offered[i] == w for w, i in zip(wanted, positions, strict=True) if w in offered)


products = st.lists(
    st.sampled_from(["x", "log(y)", "poly(z, 2)", "f", "g"]), min_size=1, max_size=3, unique=True
).map(" * ".join)


@settings(seeded, max_examples=40)
@given(st.lists(products, min_size=1, max_size=3).map(" + ".join), st.integers(0, 89))
def test_designs_agree_with_formulaic_and_repeat_on_any_row(formula, row):
    design = build_design(TABLE, formula)
    ours, theirs = (
        design.matrix * design.scale + design.center,
        formulaic.model_matrix(formula, TABLE).to_numpy(),
    )
    assert ours.shape == theirs.shape
    assert np.abs(ours[:, :, None] - theirs[:, None, :]).max(axis=0).min(axis=0).max() < 1e-9
    alone = Design.from_recipe(json.loads(json.dumps(design.recipe())), TABLE.iloc[[row]])
    np.testing.assert_allclose(alone.matrix[0], design.matrix[row], rtol=1e-12)


atoms = st.sampled_from(["x", "f", "2", "0", "'a'", "TRUE", ".", "`no such`", "pi"])
expressions = st.recursive(
    atoms,
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from([*"+-*/^:<&|", "==", "%in%"]), inner),
        st.builds(
            "{}({})".format,
            st.sampled_from(["", "-", "!", "I", "log", "factor", "scale", "c"]),
            inner,
        ),
        st.builds(
            "{}({}, {})".format,
            st.sampled_from(["poly", "relevel", "pmin", "log", "c"]),
            inner,
            inner,
        ),
    ),
    max_leaves=5,
)


@settings(seeded, max_examples=500)
@given(expressions)
def test_any_formula_gives_a_finite_design_or_an_input_error(formula):
    assert parse(deparse(parse(formula))) == parse(formula)
    try:
        design = build_design(TABLE, formula)
    except InputError:
        return
    assert np.isfinite(design.matrix).all()
    np.testing.assert_allclose(design.apply(TABLE), design.matrix)


@seeded
@given(
    pieces=st.lists(
        st.sampled_from([*"0,,,\n\r ö", "\r\n", "12345678", ',"a b",', "1.5"]), max_size=40
    )
)
def test_the_fast_splitter_agrees_with_the_csv_module(pieces, monkeypatch):
    monkeypatch.setattr(plain_text, "_BLOCK_LETTERS", 7)
    text = "".join(pieces) + "1"
    fast, slow = plain_text.split_plain(text, ",", "t"), make_grid(split_rows(text, ",", "t"), "t")
    assert fast.words[fast.codes].tolist() == slow.words[slow.codes].tolist()
    assert (fast.lines.tolist(), fast.widths.tolist()) == (
        slow.lines.tolist(),
        slow.widths.tolist(),
    )
