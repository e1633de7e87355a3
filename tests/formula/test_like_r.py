"""Formulas give R's model matrix. make_matrices.R says how the expected values were made."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jsdm
from jsdm import InputError, Note
from jsdm.formula.design import Design, build_design, evaluate_term

HERE = Path(__file__).parent
FROM_R = {case["formula"]: case for case in json.loads((HERE / "matrices.json").read_text())}
AS_TEXT = pd.read_csv(HERE / "sites.csv")
SITES = AS_TEXT.astype(
    {
        "f": "category",
        "g": "category",
        "size": pd.CategoricalDtype(["small", "unused", "mid", "large"]),
        "stage": pd.CategoricalDtype(["young", "grown", "old"], ordered=True),
    }
)

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.Note")


def raw(design, table=None):
    matrix = design.matrix if table is None else design.apply(table)
    return matrix * design.scale + design.center


def stored(design, table, **changes):
    recipe = json.loads(json.dumps(design.recipe())) | changes
    return Design.from_recipe({k: v for k, v in recipe.items() if v is not None}, table)


def test_r_has_seen_every_formula():
    assert list(FROM_R) == (HERE / "formulas.txt").read_text().splitlines()


@pytest.mark.parametrize("formula", FROM_R)
def test_terms_and_values_are_those_of_r_and_new_rows_get_the_same(formula):
    design, rows = build_design(SITES, formula), np.arange(1, len(SITES) + 1)
    assert list(design.terms[1:]) == FROM_R[formula]["terms"]
    sums = raw(design)[:, 1:].T @ np.column_stack([np.sin(rows), np.sqrt(rows)])
    np.testing.assert_allclose(sums, FROM_R[formula]["sums"], rtol=1e-8, atol=1e-8)
    for some in ([3], [20, 7]):
        np.testing.assert_array_equal(
            stored(design, AS_TEXT.iloc[some]).matrix, design.matrix[some]
        )


@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ("Burnt != 1", 8),
        ("Burnt == 0", 8),
        ("Burnt == 1 | Year == 2014", 8),
        ("Burnt %in% c(1)", 4),
        ("Burnt == F", 8),
        ("Year > mean(Year)", 6),
        ("Year %in% 2014:2020 & Year %% 2L == 0", 6),
    ],
)
def test_conditions_keep_the_rows_that_r_keeps(condition, kept):
    sites = pd.DataFrame({"Burnt": [True, False, False] * 4, "Year": [2013, 2014] * 6})
    community = jsdm.Community(pd.DataFrame({"a": [1] * 12, "b": [0, 1, 1] * 4}), sites)
    assert len(community.filter(rows=condition).y) == kept


def test_a_logical_and_its_number_predict_alike():
    numbers = SITES.astype({"burnt": int})
    for fitted, new in ((SITES, numbers), (numbers, SITES)):
        design = build_design(fitted, "I(burnt == 1)")
        np.testing.assert_array_equal(design.apply(new)[:, 1], SITES.burnt)


def test_a_design_of_the_first_release_still_compares_labels():
    design = build_design(SITES, "I(burnt == 1 | burnt %in% 1 | x > 5)")
    old = stored(design, SITES, language=None)
    np.testing.assert_array_equal(design.matrix[:, 1], SITES.burnt | (SITES.x > 5))
    np.testing.assert_array_equal(old.matrix[:, 1], SITES.x > 5)
    assert "language" not in old.recipe()


def test_a_stored_design_keeps_its_baseline():
    design = build_design(SITES, "relevel(factor(n), ref = 2)")
    old = stored(design, SITES, language=None, levels={design.formula: list("201345")})
    np.testing.assert_array_equal(old.matrix[:, 1:].sum(axis=1) == 0, SITES.n == 2)


@pytest.mark.parametrize("formula", ["relevel(factor(year), ref = 2003)", "relevel(year, 2003)"])
def test_a_number_that_is_no_position_is_a_label(formula):
    assert build_design(SITES, formula).levels[formula][0] == "2003"


def test_a_column_comes_before_a_constant_and_stays_what_it_was():
    with_t = SITES.assign(T=SITES.z)
    column, constant = build_design(with_t, "I(x * T)"), build_design(SITES, "I(x * T)")
    np.testing.assert_allclose(raw(column)[:, 1], SITES.x * SITES.z)
    np.testing.assert_allclose(raw(constant, with_t)[:, 1], SITES.x)
    with pytest.raises(InputError, match="no column 'T'"):
        column.apply(SITES)
    assert build_design(with_t, "poly(T, 2, raw = T)").memory == {}


def test_named_arguments_are_matched_first():
    np.testing.assert_allclose(raw(build_design(SITES, "log(x = z, 2)"))[:, 1], np.log2(SITES.z))


def test_a_package_may_be_named():
    assert build_design(SITES, "stats::poly(x, 2)").terms[1] == "poly(x, 2)1"


@pytest.mark.parametrize(
    ("formula", "new", "message"),
    [
        ("cut(x, 3)", {"x": 50.0}, r"cut\(x, 3\) gives no class in row '0' \(column 'x' is 50"),
        ("cut(x, c(0, 5, 10, 99))", {"x": 50.0}, "not seen in fitting"),
        ("as.numeric(f)", {"f": "q"}, "not a finite number in row '0' .column 'f' is q"),
        ("ordered(f)", {"f": "q"}, "not seen in fitting"),
        ("factor(f, labels = 1:3)", {"f": "q"}, "gives no class"),
        ("I(stage > 'young')", {"stage": "q"}, "gives no class"),
    ],
)
def test_a_new_row_outside_what_was_learned_is_named(formula, new, message):
    design, row = build_design(SITES, formula), AS_TEXT.head(1).assign(**new)
    with pytest.raises(InputError, match=message):
        design.apply(row)
    assert np.isnan(design.apply(row, unknown="nan")).all()


@pytest.mark.parametrize(
    ("formula", "message", "remedy"),
    [
        (
            "as.numeric(word)",
            "give their order",
            'as.numeric(factor(word, levels = c("oak", "ash", "elm")))',
        ),
        ("z + x > 5", "inside I", "z + I(x > 5)"),
        ("I(year == c(2001, 2002))", "write %in%", "I(year %in% c(2001, 2002))"),
        ("factor(f:g)", "Use interaction", "interaction(f, g)"),
        ("interaction(a, b)", "another sep", "interaction(a, b, sep = '_')"),
        ("0 + x:f", "always has an intercept", "x:f"),
        ("iflese(burnt, 1, 2)", "Did you mean 'ifelse'", "ifelse(burnt, 1, 2)"),
    ],
)
def test_a_remedy_works(formula, message, remedy):
    table = SITES.assign(a=["p", "p.q"] * 18, b=["r", "r", "q.r", "q.r"] * 9)
    with pytest.raises(InputError, match=message):
        build_design(table, formula)
    assert len(build_design(table, remedy).terms) > 1


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("factor(word, levels = c('oak', 'ash'))", "gives no class in rows.*'word' is elm"),
        ("factor(word, levels = c('oak', 'oak'))", "'oak' twice"),
        ("factor(word, labels = c('a', 'b'))", "2 labels for 3 classes"),
        ("factor(word, exclude = 'oak')", "no argument 'exclude'"),
        ("cut(x, c(2, 2, 9))", "all differ"),
        ("cut(x, 1)", "from 2 up"),
        ("cut(x, z)", "no columns"),
        ("I(x + 1:2)", "no columns"),
        ("I(x %in% 1:1e9)", "from 1 to 100,000 values"),
        ("I(x %in% seq(1, 2, 0))", "from 1 to 100,000 values"),
        ("I(word > 'elm')", "needs numbers"),
        ("I(stage > 'dead')", "not one of the ordered classes"),
        ("mean(x)", "one value for each row"),
        ("x + T", "no column 'T'"),
        ("scale(x, center = z)", "no columns"),
        ("poly(x, z, n, year, x, z, degree = 10)", "more than 1,000 terms"),
        ("poly(x, degree = 2, degree = 3)", "given twice"),
        ("relevel(f, ref = 4)", "no level '4'"),
    ],
)
def test_what_has_no_clear_meaning_is_refused(formula, message):
    with pytest.raises(InputError, match=message):
        build_design(SITES, formula)


def test_an_offset_may_not_learn_from_the_rows():
    with pytest.raises(InputError, match="Write out the numbers.*add the result to the table"):
        evaluate_term(SITES, "log(x / mean(x))")
    expected = np.log(SITES.x / SITES.x.mean())
    np.testing.assert_allclose(evaluate_term(SITES, f"log(x / {SITES.x.mean()})"), expected)
    np.testing.assert_allclose(evaluate_term(SITES.assign(e=expected), "e"), expected)
    by_class = evaluate_term(SITES, "ifelse(f == 'a', 2L, 1)")
    np.testing.assert_array_equal(by_class, 1 + (SITES.f == "a"))


@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("~f-1", "f"),
        ("0 + f", "f"),
        ("-1 + x + f", "x + f"),
        ("f * x + 0", "f + x + f:x"),
        ("(x > 5) + z - 1", "(x > 5) + z"),
    ],
)
def test_classes_without_an_intercept_are_the_same_model(formula, same):
    with pytest.warns(Note, match="describes the same model"):
        design = build_design(SITES, formula, "traits")
    assert design.formula == same
    np.testing.assert_array_equal(design.matrix, build_design(SITES, same).matrix)


@pytest.mark.parametrize("formula", ["f:g", "0 + f:g"])
def test_the_cells_of_two_factors_lose_the_last(formula):
    with pytest.warns(Note, match="left out 'fc:gv', as R does"):
        design = build_design(SITES, formula)
    assert design.terms[1:] == ("fa:gu", "fb:gu", "fc:gu", "fa:gv", "fb:gv")


@pytest.mark.parametrize(("empty", "formula"), [("cv", "f * g"), ("au", "f * g"), ("bu", "f*g*x")])
def test_an_empty_cell_loses_its_term_and_is_named_in_predictions(empty, formula, recwarn):
    inside = (SITES.f == empty[0]) & (SITES.g == empty[1])
    with pytest.warns(Note, match="left out 'f.:gv'"):
        design = build_design(SITES[~inside], formula)
    assert np.linalg.matrix_rank(design.matrix) == len(design.terms) == 5 * (1 + ("x" in formula))
    np.testing.assert_array_equal(stored(design, SITES[~inside]).matrix, design.matrix)
    assert not [w for w in recwarn if "not seen together" in str(w.message)]
    with pytest.warns(Note, match=f"rows '{inside.idxmax()}', .* not seen together"):
        assert np.isfinite(stored(design, SITES).matrix).all()
