"""Counts, cover and trials in one model, from files to a report, a map and held-out scores."""

import numpy as np
import pandas as pd
import pytest

import jsdm
from jsdm.cli.main import main
from tests.tiny_runs import TREE, model_of_amounts

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.ConvergenceWarning", "ignore::jsdm.Note")

SHORT = [
    "--draws",
    "20",
    "--warmup",
    "30",
    "--thin",
    "1",
    "--chains",
    "2",
    "--seed",
    "1",
    "--quiet",
]


@pytest.fixture
def words(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = model_of_amounts()
    for name in ("y", "sites", "traits"):
        getattr(model.community, name).to_csv(f"{name}.csv")
    (tmp_path / "tree.nwk").write_text(TREE)
    families = zip(model.community.y, model.responses.families, strict=True)
    return [
        *("y.csv", "--sites", "sites.csv", "--traits", "traits.csv", "--tree", "tree.nwk"),
        *("--coordinates", "x,y", "--spatial", "Plot", "--formula", "Temp + Habitat"),
        *("--trait-formula", "log(Mass)", "--offset", "log(Effort)", "--trials", "Pins"),
        *(f"--family={species}={family}" for species, family in families),
    ]


def test_fit_report_and_predict(words, tmp_path):
    assert main(["fit", *words, *SHORT, "--out", "run"]) == 0
    page = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    for text in ("those in Pins", "b_theta learned", "For the cover species, the phylogenetic"):
        assert text in page
    fit = jsdm.load("run/fit.nc")
    fit.model.community.y[["a", "c"]].to_csv("seen.csv")
    assert main(["predict", "run", "sites.csv", "--given", "seen.csv", "--quiet"]) == 0
    table, data = pd.read_csv("predictions.csv", index_col=0), fit.model.community
    np.testing.assert_allclose(table[["a", "c"]], data.y[["a", "c"]], atol=1e-3)
    assert table["f"].between(0, 100).all() and table["d"].between(0, data.sites["Pins"]).all()
    new = pd.DataFrame({"Mass": [4.0]}, ["g"])
    for family, most in (("cover", 100), ("binomial", 10), ("hurdle_negative_binomial", 1)):
        assert fit.predict_species(new, family=family)["upper", "g"].between(0, most).all()


def test_cross_validation(words):
    assert main(["cv", *words, *SHORT, "--folds", "2", "--species-folds", "2", "--out", "cv"]) == 0
    sites, species = (pd.read_csv(f"cv/cv_{name}.csv") for name in ("sites", "species"))
    assert np.isfinite(sites[["joint", "plug_in"]]).all(axis=None)
    assert np.isfinite(species[["rmse", "conditional_rmse"]]).all(axis=None)
