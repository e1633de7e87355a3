"""Reading Hmsc's files. make_models.R says how the small ones beside this file were made."""

import gzip
import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jsdm
from jsdm.analysis.posterior.draws import flatten
from jsdm.model.levels import Kind
from jsdm.reading.r_values import read_r_file
from jsdm.storage.hmsc import read

HERE = Path(__file__).parent
MODELS = HERE / "models.RData"
EXPECTED = json.loads((HERE / "expected.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.Note")
parsed_once = cache(read_r_file)


@pytest.fixture(autouse=True)
def parse_each_file_once(monkeypatch):
    monkeypatch.setattr(read, "read_r_file", parsed_once)


def readable(name):
    return jsdm.read_hmsc(MODELS, name=f"readable${name}")


def mean(fit, name):
    return fit.posterior[name].mean(("chain", "draw")).to_numpy()


def assert_close(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("name", EXPECTED)
def test_coefficients_and_their_priors_give_what_r_computes(name):
    fit, expected = readable(name), EXPECTED[name]
    w, x = fit.model.design.matrix, fit.model.trait_design.matrix
    assert (fit.posterior.sizes["chain"], fit.posterior.sizes["draw"]) == (2, 3)
    assert_close(w @ mean(fit, "coef").T, expected["fixed"])
    assert_close(w @ mean(fit, "trait_effect") @ x.T, expected["from_traits"])
    assert_close(np.diag(w @ mean(fit, "coef_covariance") @ w.T), expected["prior_variance"])


@pytest.mark.parametrize("name", [name for name in EXPECTED if EXPECTED[name]["levels"]])
def test_levels_give_what_r_computes(name):
    fit = readable(name)
    draws = flatten(fit)
    levels = zip(fit.model.levels, EXPECTED[name]["levels"].values(), strict=True)
    for i, (grouping, expected) in enumerate(levels):
        own = draws.factor_level == i
        loadings = draws.loadings[:, :, own]
        assert_close((loadings @ loadings.mT).mean(axis=0), expected["covariance"])
        assert_close(draws.range[:, own, 0].sum(axis=1).mean(), expected["range"])
        if grouping.kind.keeps_factors:
            effect = draws.unit_factors[i][:, grouping.index] @ loadings.mT
            assert_close(effect.mean(axis=0), expected["effect"])


@pytest.mark.parametrize("name", ["tree", "tree_matrix"])
def test_a_tree_or_its_matrix_becomes_our_tree(name):
    fit = readable(name)
    assert_close(fit.model.relatedness(), EXPECTED[name]["C"])
    assert_close(mean(fit, "phylogenetic_signal"), EXPECTED[name]["rho"])


def test_scaled_responses_come_back_in_their_own_units():
    fit = readable("scaled")
    assert fit.model.responses.families == ("gaussian",) * 2 + ("probit",) * 3
    assert_close(mean(fit, "noise_variance"), EXPECTED["scaled"]["noise"])


def test_poisson_counts_keep_their_offset():
    with pytest.warns(jsdm.Note, match="close but not exact"):
        fit = readable("offset")
    assert_close(fit.model.offset, np.log(fit.model.community.sites["temp"]))
    # A count of mean m, times lognormal noise of variance 0.01, has a variance of m + m^2 / 100.
    np.testing.assert_allclose(mean(fit, "dispersion"), 100, rtol=0.1)


def test_lognormal_poisson_counts_give_hmscs_noise_and_expected_counts():
    fit, expected = readable("lognormal"), EXPECTED["lognormal"]
    assert fit.model.responses.families == ("lognormal_poisson",) * 4 + ("poisson",)
    assert_close(mean(fit, "noise_variance")[:4], expected["noise"][:4])
    assert_close(fit.predict().to_numpy()[:, :4], np.array(expected["counts"])[:, :4])


def test_labels_gaps_and_baselines_are_kept():
    model = jsdm.read_hmsc(HERE / "plain.rds").model
    y = model.community.y
    assert list(y.columns[:2]) == ["Parus major", "Pöllö"]
    assert list(y.index[:2]) == ["s24", "s23"]
    assert np.argwhere(y.isna()).tolist() == [[1, 0], [5, 1]]
    assert model.design.levels["habitat"] == ["wood", "field", "bog"]
    assert model.design.formula == "habitat * temp + log(`soil pH`) + burnt"


def test_the_kinds_of_level_are_recognised():
    site, plot, year = readable("levels").model.levels
    assert site.kind is Kind.ROWS and plot.level.spatial and year.points is None
    assert readable("time").model.levels[0].points.ravel().tolist() == [2004, 2001, 2002, 2008]
    assert readable("neighbours").model.levels[0].neighbours == 3
    assert readable("longlat").model.community.crs == "EPSG:4326"


def test_a_formula_that_we_lack_falls_back_on_the_matrix():
    with pytest.warns(jsdm.Note, match=r"splines::ns\(temp, 2\) is not one"):
        fit = readable("spline")
    assert fit.model.design.terms[1] == "splines::ns(temp, 2)1"


@pytest.mark.parametrize("name", EXPECTED)
def test_a_read_fit_is_saved_and_predicts_like_any_other(name, tmp_path):
    fit = readable(name)
    fit.save(tmp_path / "fit.nc")
    predicted = fit.predict()
    assert np.isfinite(predicted.to_numpy()).all()
    pd.testing.assert_frame_equal(jsdm.load(tmp_path / "fit.nc").predict(), predicted)


def test_a_read_fit_cannot_be_extended():
    with pytest.raises(jsdm.InputError, match="cannot be extended"):
        readable("plain").extend(5)


@pytest.mark.parametrize(
    ("name", "named"),
    [
        ("selection", "XSelect"),
        ("by_species", "different covariates for each species"),
        ("no_intercept", "no intercept"),
        ("probit_offset", "Loff"),
        ("unfitted", "no draws"),
    ],
)
def test_what_cannot_be_represented_is_refused_by_name(name, named):
    with pytest.raises(jsdm.InputError, match=f"models.RData: .*{named}"):
        jsdm.read_hmsc(MODELS, name=f"refused${name}")


@pytest.mark.parametrize("name", [None, "plane"])
def test_a_file_of_several_models_lists_them(name):
    with pytest.raises(jsdm.InputError, match=r"Choose one with name=.*'readable\$plain'"):
        jsdm.read_hmsc(MODELS, name=name)


def test_other_files_get_a_plain_error(tmp_path):
    import rdata

    whole = (HERE / "plain.rds").read_bytes()
    contents = {"empty": b"", "text": b"a,b\n1,2\n", "cut": whole[: len(whole) // 2]}
    contents["cut inside"] = gzip.compress(gzip.decompress(whole)[:5000])
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
        with pytest.raises(jsdm.InputError, match=f"{name}: not readable"):
            jsdm.read_hmsc(tmp_path / name)
    with pytest.raises(jsdm.InputError, match="There is no file"):
        jsdm.read_hmsc(tmp_path / "absent.rds")
    rdata.write_rds(tmp_path / "table.rds", pd.DataFrame({"a": [1.0]}))
    with pytest.raises(jsdm.InputError, match="holds no Hmsc model"):
        jsdm.read_hmsc(tmp_path / "table.rds")
    rdata.write_rds(tmp_path / "hpc.rds", {"list": [[1.0]], "time": 2.0})
    with pytest.raises(jsdm.InputError, match="importPosteriorFromHPC"):
        jsdm.read_hmsc(tmp_path / "hpc.rds")
