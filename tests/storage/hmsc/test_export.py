"""Exporting models. Where Hmsc is installed, it fits them and we read its fits back."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import jsdm
from jsdm.cli.main import main
from jsdm.storage.hmsc.r_code import expression_literal, string_literal

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.Note")

SPECIES = ["Aedes (Stegomyia) aegypti", "Pöllö", "=1+1", 'it\'s "b", \\n', "NA"]
TREE = "((a:1,b:2):1,((c:1,d:0.5):1,e:3):2);"


def community(values="presence", crs=None, tree=False):
    rng = np.random.default_rng(0)
    labels = ["007", "NA", "1E3", *(f"s{i}" for i in range(27))]
    plot = np.arange(30) // 3
    sites = pd.DataFrame(
        {
            "soil pH": rng.uniform(4, 8, 30),
            "repeat": rng.normal(size=30),
            "habitat": np.resize(["bog", "Wood", "-wet"], 30),
            "burnt": rng.random(30) < 0.5,
            "plot": plot,
            "year": np.resize([2001, 2004, 2002, 2008], 30),
            "east": (175 + 1.3 * plot + 180) % 360 - 180,
            "north": rng.uniform(60, 62, 10)[plot],
        },
        labels,
    )
    y = pd.DataFrame(rng.poisson(1.2, (30, 5)), labels, SPECIES, dtype=float)
    y = (y > 0).astype(float) if values == "presence" else y
    y.iloc[4, 1] = np.nan
    traits = pd.DataFrame({"mass": [3, 9, 20, 41, 7], "diet": list("CabCb")}, SPECIES)
    newick = TREE
    for tip, name in zip("abcde", SPECIES, strict=True):
        newick = newick.replace(f"{tip}:", "'" + name.replace("'", "''") + "':")
    return jsdm.Community(y, sites, traits, ("east", "north"), crs, newick if tree else None)


def models():
    plot, formula = jsdm.Level("plot", spatial=True), "habitat + log(`soil pH`)"
    return {
        "plain": jsdm.Model(
            community(),
            "habitat * repeat + poly(`soil pH`, 2) + burnt + factor(year > 2001)",
            "log(mass) + diet",
        ),
        "intercept": jsdm.Model(community(), None, prior=jsdm.MGP(a1=3, a2=4, n_factors=1)),
        "levels": jsdm.Model(
            community(tree=True), formula, levels=[plot, jsdm.Level("year"), jsdm.Level()]
        ),
        "globe": jsdm.Model(community(crs="EPSG:4326"), formula, levels=[plot]),
        "neighbours": jsdm.Model(
            community(), formula, levels=[jsdm.Level(spatial=True, neighbours=3)]
        ),
        "time": jsdm.Model(community(), formula, levels=[jsdm.Level("year", temporal=True)]),
        "mixed": jsdm.Model(
            community("counts"),
            formula,
            family=["gaussian", "poisson", "lognormal_poisson", "probit", "gaussian"],
            offset="log(`soil pH`)",
        ),
        "hurdle": jsdm.Model(community("counts"), formula, "mass", family="hurdle"),
    }


def run_r(*arguments):
    done = subprocess.run(["Rscript", *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.fixture(scope="module")
def hmsc():
    look = ["Rscript", "-e", 'quit(status = !nzchar(system.file(package = "Hmsc")))']
    if not shutil.which("Rscript") or subprocess.run(look, check=False).returncode:
        pytest.skip("needs R with the package Hmsc")


@pytest.fixture(scope="module")
def round_trips(hmsc, tmp_path_factory):
    folder, ours = tmp_path_factory.mktemp("exports"), models()
    for name, model in ours.items():
        jsdm.export_hmsc(model, folder / name)
    loop = """for (folder in list.dirs(commandArgs(TRUE), recursive = FALSE)) {
        setwd(folder); source("model.R")
        saveRDS(sampleMcmc(model, 2, verbose = 0, tolerateError = FALSE), "hmsc.rds")
    }"""
    (folder / "loop.R").write_text(loop)
    run_r(folder / "loop.R", folder)
    return {
        name: (model, jsdm.read_hmsc(folder / name / "hmsc.rds").model)
        for name, model in ours.items()
    }


@pytest.mark.parametrize(
    "name", ["plain", "intercept", "levels", "globe", "neighbours", "time", "mixed", "hurdle"]
)
def test_hmsc_fits_the_same_model(round_trips, name):
    ours, theirs = round_trips[name]
    assert list(theirs.responses.labels) == list(ours.responses.labels)
    assert list(theirs.community.y.index) == list(ours.community.y.index)
    kinds = [list(m.responses.layout.by_column(lambda family: family.kind)) for m in (ours, theirs)]
    assert kinds[0] == kinds[1]
    np.testing.assert_allclose(theirs.responses.values, ours.responses.values)
    np.testing.assert_allclose(theirs.design.matrix, ours.design.matrix, atol=1e-9)
    assert theirs.trait_design.terms == ours.trait_design.terms
    assert theirs.design.terms == ours.design.terms
    for own, other in zip(ours.levels, theirs.levels, strict=True):
        assert (other.name, other.index.tolist()) == (own.name, own.index.tolist())
        if own.points is not None:
            assert (other.metric.radius, other.neighbours) == (own.metric.radius, own.neighbours)
            np.testing.assert_allclose(other.points, own.points)


def test_traits_tree_offset_and_prior_arrive(round_trips):
    ours, theirs = round_trips["plain"]
    np.testing.assert_allclose(theirs.trait_design.matrix, ours.trait_design.matrix)
    ours, theirs = round_trips["levels"]
    np.testing.assert_allclose(theirs.relatedness(), ours.relatedness())
    ours, theirs = round_trips["mixed"]
    np.testing.assert_allclose(theirs.offset, ours.offset)
    assert round_trips["intercept"][1].levels[0].prior == jsdm.MGP(a1=3, a2=4, n_factors=1)


OTHERWISE_IN_R = (
    "as.numeric(code) + ifelse(T > 0, habitat, 'none') + I(stage > 'low') + relevel(year, 2004)"
    " + ifelse(is.na(gappy), 0, gappy) + poly(T, 2, raw = T) + day + I(day > '2020-01-20')"
    " + cut(`soil pH`, c(-Inf, 6, Inf)) + I(plot %% 2L) + ordered(plot %/% 4)"
)


def test_r_builds_the_same_matrix_where_a_call_would_mean_something_else(hmsc, tmp_path):
    data, rng = community(), np.random.default_rng(1)
    sites = data.sites.assign(
        T=rng.normal(size=30),
        code=pd.Categorical(rng.choice(list("abd"), 30), list("abcd")),
        stage=pd.Categorical(rng.choice(["low", "high"], 30), ["low", "high"], ordered=True),
        gappy=np.where(rng.random(30) < 0.2, np.nan, rng.random(30)),
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 40, 30), unit="D"),
    )
    model = jsdm.Model(jsdm.Community(data.y, sites), OTHERWISE_IN_R)
    jsdm.export_hmsc(model, tmp_path)
    (tmp_path / "x.R").write_text(
        'setwd(commandArgs(TRUE)); source("model.R"); write.csv(model$X, "x.csv")'
    )
    run_r(tmp_path / "x.R", tmp_path)
    raw = model.design.matrix * model.design.scale + model.design.center
    np.testing.assert_allclose(pd.read_csv(tmp_path / "x.csv", index_col=0), raw, atol=1e-9)


def test_a_product_that_hmsc_will_not_centre_is_named(tmp_path):
    with pytest.warns(jsdm.Note, match="does not centre the variables in 'year:burntTRUE'"):
        jsdm.export_hmsc(jsdm.Model(community(), "year * burnt"), tmp_path / "a")
    jsdm.export_hmsc(jsdm.Model(community(), "scale(year) * burnt"), tmp_path / "b")
    assert "centre" in (tmp_path / "a/model.R").read_text()
    assert "centre" not in (tmp_path / "b/model.R").read_text()


def test_the_script_runs_from_anywhere_and_keeps_an_earlier_fit(hmsc, tmp_path):
    model = jsdm.Model(community("counts"), "habitat")
    script = jsdm.export_hmsc(model, tmp_path / "my birds")
    run_r(script, 4, 2, 1, 2)
    settings = jsdm.read_hmsc(script.with_name("hmsc.rds")).settings
    assert [settings[key] for key in ("draws", "warmup", "thin", "chains")] == [4, 2, 1, 2]
    with pytest.raises(AssertionError, match="already exists"):
        run_r(script, 4, 2, 1, 2)


def test_the_files_are_ones_that_we_read(tmp_path):
    model = models()["plain"]
    jsdm.export_hmsc(model, tmp_path)
    back = jsdm.read_community(*(tmp_path / f"{n}.csv" for n in ("responses", "sites", "traits")))
    assert list(back.y.columns) == SPECIES
    np.testing.assert_array_equal(back.y, model.community.y)
    again = jsdm.Model(back, model.design.formula, model.trait_design.formula)
    np.testing.assert_allclose(again.design.matrix, model.design.matrix)


def test_nothing_is_replaced_unasked(tmp_path):
    (tmp_path / "sites.csv").write_text("mine")
    with pytest.raises(jsdm.InputError, match="sites.csv already exists"):
        jsdm.export_hmsc(models()["plain"], tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["sites.csv"]
    jsdm.export_hmsc(models()["plain"], tmp_path, overwrite=True)
    assert "habitat" in (tmp_path / "sites.csv").read_text()


def test_families_that_hmsc_lacks_are_refused_or_noted(tmp_path):
    for family in ("ordinal", "cover", "hurdle_negative_binomial"):
        with pytest.raises(jsdm.InputError, match=f"Hmsc has no {family} family.*Export them as"):
            jsdm.export_hmsc(jsdm.Model(community("counts"), None, family=family), tmp_path)
    for family in ("probit", "gaussian", "lognormal_poisson"):
        jsdm.export_hmsc(jsdm.Model(community("counts"), None, family=family), tmp_path / family)
    with pytest.warns(jsdm.Note, match="lognormal Poisson"):
        jsdm.export_hmsc(
            jsdm.Model(community("counts"), None, family="negative_binomial"), tmp_path
        )
    with pytest.raises(jsdm.InputError, match="takes a jsdm.Model, not Community"):
        jsdm.export_hmsc(community(), tmp_path)


def test_text_stays_text_in_r():
    assert string_literal('a"b\\\nö') == r'"a\"b\\\U0000000a\U000000f6"'
    assert expression_literal("~ repeat + `a\\` + I(x %in% 'in')") == string_literal(
        '`repeat` + `a\\\\` + I(x %in% "in")'
    )


def test_the_command(tmp_path, capsys):
    data = community()
    data.y.iloc[3:, :2].fillna(0).to_csv(tmp_path / "y.csv")
    data.sites.iloc[3:].to_csv(tmp_path / "sites.csv")
    words = ["export", tmp_path / "y.csv", "--sites", tmp_path / "sites.csv", "--formula", "year"]
    words = [*map(str, words), "--level", "plot", "--out", str(tmp_path / "out")]
    assert main(words) == 0
    assert "Rscript" in capsys.readouterr().err
    assert list(pd.read_csv(tmp_path / "out/study_design.csv").columns[1:])[0] == "plot"
    assert main(words) == 2
