"""Formulas give R's terms and values, and refuse what would mislead."""

import json

import numpy as np
import pandas as pd
import pytest

from jsdm import InputError
from jsdm.errors import Note
from jsdm.formula.design import Design, build_design, evaluate_term


@pytest.fixture
def table():
    rng = np.random.default_rng(1)
    numbers = {
        name: rng.uniform(1, 9, 24) for name in ("x", "z", "DBH.CM", "C/N", "soil pH", "class")
    }
    classes = {"f": list("bac") * 8, "g": list("uuvv") * 6, "year": [9, 10, 11, 10] * 6}
    return pd.DataFrame(numbers | classes, index=[f"s{i}" for i in range(24)])


def raw(design):
    return design.matrix * design.scale + design.center


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        (None, ""),
        ("~ 1", ""),
        ("~ f + x + I(x ^ 2)", "fb|fc|x|I(x^2)"),
        ("x:z + z", "z|x:z"),
        ("f * g", "fb|fc|gv|fb:gv|fc:gv"),
        ("g / x", "gv|gu:x|gv:x"),
        ("(x + z + g)^2 - x:z", "x|z|gv|x:gv|z:gv"),
        ("factor(year)", "factor(year)10|factor(year)11"),
        ("relevel(g, ref='v')", 'relevel(g, ref = "v")u'),
        (
            "poly(x,degree=2,raw=TRUE)",
            "poly(x, degree = 2, raw = TRUE)1|poly(x, degree = 2, raw = TRUE)2",
        ),
        ("`C/N` + `soil pH` + log(DBH.CM) + class", "C/N|soil pH|log(DBH.CM)|class"),
        ("(. - f - g - year - class - `C/N` - `soil pH`)^2", "x|z|DBH.CM|x:z|x:DBH.CM|z:DBH.CM"),
        ("scale(poly(x, 1))", "scale(poly(x, 1))1"),
        ("I(x>5)", "I(x > 5)TRUE"),
        (". - f - g - year - `C/N`", "x|z|DBH.CM|soil pH|class"),
    ],
)
def test_term_names(formula, terms, table):
    assert build_design(table, formula).terms == ("Intercept", *filter(None, terms.split("|")))


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(-x^2 + 2^-1 - z/2*3)", lambda t: -(t.x**2) + 0.5 - 1.5 * t.z),
        ("I(x - z - 1)", lambda t: t.x - t.z - 1),
        ("log(x, base = 2)", lambda t: np.log2(t.x)),
        ("sin(2 * pi * x / 12)", lambda t: np.sin(np.pi * t.x / 6)),
        ("pmax(x, 4)", lambda t: t.x.clip(lower=4)),
        ("poly(x, 3, raw = T)", lambda t: t.x**3),
        ("I(x * (f == 'a' & !(z > 5)))", lambda t: t.x * ((t.f == "a") & (t.z <= 5))),
    ],
)
def test_values(term, expected, table):
    np.testing.assert_allclose(raw(build_design(table, term))[:, -1], expected(table), atol=1e-12)


def test_numbers_are_standardised_after_transforming_and_contrasts_are_not(table):
    design = build_design(table, "g + log(x)")
    logs = np.log(table.x)
    expected = np.column_stack([np.ones(24), table.g == "v", (logs - logs.mean()) / logs.std()])
    np.testing.assert_allclose(design.matrix, expected)
    assert design.variables == ((), ("g",), ("x",))


def test_orthogonal_polynomials_are_those_of_r():
    design = build_design(pd.DataFrame({"x": [1, 2, 4, 8, 9]}), "poly(x, 3)")
    from_r = [-0.3928494733, -0.0559942380, 0.4021998333]
    np.testing.assert_allclose(raw(design)[1, 1:], from_r, atol=1e-9)


def test_a_categorical_keeps_its_baseline(table):
    table["f"] = pd.Categorical(table.f, ["unused", "c", "a", "b"])
    assert build_design(table, "f").terms == ("Intercept", "fa", "fb")


def test_one_row_alone_equals_its_value_in_a_batch(table):
    design = build_design(table, "log(z) + poly(x, 2) * g + scale(class) + factor(year)")
    loaded = Design.from_recipe(json.loads(json.dumps(design.recipe())), table.iloc[[5]])
    np.testing.assert_array_equal(loaded.matrix, design.matrix[[5]])
    np.testing.assert_array_equal(loaded.apply(table.astype({"year": float})), design.matrix)


def test_a_dot_ignores_new_columns(table):
    design = build_design(table[["x", "f"]], ".")
    np.testing.assert_array_equal(design.apply(table.iloc[:, ::-1]), design.matrix)


def test_an_unseen_level_is_never_the_baseline(table):
    design = build_design(table, "f + x")
    table.loc["s3", "f"], table.loc["s4", "x"] = "Ma", np.nan
    with pytest.raises(InputError, match="(?s)f is 'Ma' in row 's3'.*'x' has no value in row 's4'"):
        design.apply(table)
    matrix = design.apply(table, unknown="nan")
    assert np.isnan(matrix[3:5]).all()
    np.testing.assert_array_equal(matrix[5:], design.matrix[5:])


def test_a_fold_without_a_level_keeps_its_term(table):
    fold = Design.from_recipe(build_design(table, "f").recipe(), table[table.f != "c"])
    assert fold.matrix.sum(axis=0).tolist() == [16, 8, 0]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("dbh.cm + nope", "(?s)no column 'dbh.cm'.*Did you mean 'DBH.CM'.*no column 'nope'"),
        ("soil pH", "in backticks"),
        ("C/N", "in backticks"),
        ("x^2", r"Write I\(x\^2\)"),
        ("y ~ x", "left side"),
        ("0 + x", "always has an intercept"),
        ("x - 1", "always has an intercept"),
        ("x + (1 | f)", "levels="),
        ("x + offset(log(z))", "offset="),
        ("log(f)", "needs numbers"),
        ("log(x", "was expected"),
        ("I(3)", "one value for each row"),
        ("poly(year, 3)", "distinct values"),
        ("poly(x, degree = z)", "whole degree"),
        ("relevel(f, 'q')", "no level 'q'"),
        ("(" * 99 + "x" + ")" * 99, "too deeply"),
    ],
)
def test_bad_formulas(formula, message, table):
    with pytest.raises(InputError, match=message):
        build_design(table, formula)


@pytest.mark.parametrize(
    "template",
    [
        "open('{}', 'w')",
        "I(open('{}', 'w'))",
        "x.to_csv('{}')",
        "np.save('{}', x)",
        "{{open('{}', 'w')}}",
    ],
)
def test_formulas_run_no_code(template, table, tmp_path):
    formula = template.format(tmp_path / "made")
    recipe = build_design(table, "x").recipe() | {"formula": formula}
    with pytest.raises(InputError):
        build_design(table, formula)
    with pytest.raises(InputError):
        Design.from_recipe(recipe, table)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("column", "value", "formula", "message"),
    [
        ("x", np.nan, "log(x)", "column 'x' has no value in row 's2'.*drop_incomplete=True"),
        ("f", None, "f", "column 'f' has no value in row 's2'"),
        ("x", 0, "log(x)", r"log\(x\) is not a finite number in row 's2' \(column 'x' is 0"),
        ("x", -9999, "x", "'x' is -9999 in row 's2'"),
        ("f", "A", "f", "look alike: 'A', 'a'"),
    ],
)
def test_bad_cells(column, value, formula, message, table):
    table.loc["s2", column] = value
    with pytest.raises(InputError, match=message):
        build_design(table, formula)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (lambda t: 3.0, "'w' is 3 in every row"),
        (lambda t: "same", "w is 'same' in every row"),
        (lambda t: 2 * t.x, "'w' follows exactly from 'x',"),
        (lambda t: 100 - t.x - t.z, "'w' follows exactly from 'x', 'z',"),
        (lambda t: t.index, "differs in every row"),
    ],
)
def test_redundant_covariates(new, message, table):
    with pytest.raises(InputError, match=message):
        build_design(table.assign(w=new), "x + z + g + w")


def test_near_collinearity_warns_but_a_square_does_not(table):
    with pytest.warns(Note, match="'w' is nearly collinear with 'x' "):
        build_design(table.assign(w=2 * table.x + 0.01 * table["class"]), "x + z + w")
    assert not build_design(table.assign(t=table.x + 2000), "t + I(t^2)").notes


def test_offsets(table):
    np.testing.assert_allclose(evaluate_term(table, "log(x)"), np.log(table.x))
    np.testing.assert_array_equal(evaluate_term(table, "soil pH"), table["soil pH"])
    with pytest.raises(InputError, match="only in a formula"):
        evaluate_term(table, "scale(x)")
    table.loc["s7", "x"] = 0
    with pytest.raises(InputError, match="row 's7'"):
        evaluate_term(table, "log(x)")
