"""Hmsc's selection, reduced rank, multipliers and distances. See make_extensions.R."""

import json
from pathlib import Path

import numpy as np
import pytest

import jsdm
from jsdm.model.levels import Kind

FILE = Path(__file__).with_name("extensions.RData")
CHANCES = json.loads(FILE.with_suffix(".json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.Note", "ignore::jsdm.ConvergenceWarning")


@pytest.mark.parametrize("name", CHANCES)
def test_a_fit_predicts_as_in_r_and_can_be_fitted_again(name):
    fit = jsdm.read_hmsc(FILE, name=name)
    np.testing.assert_allclose(fit.predict(), CHANCES[name], atol=1e-5)
    again = fit.model.fit(draws=5, warmup=20, thin=1, chains=1, seed=1, progress=False)
    assert again.predict().shape == (24, 5)


def test_each_becomes_its_counterpart():
    models = {name: jsdm.read_hmsc_model(FILE, name) for name in CHANCES}
    assert vars(models["selection"].selection) == {"terms": {"rain": [2]}, "chance": [0.4]}
    assert vars(models["reduced"].reduction) == {"terms": [3, 4, 5, 6], "count": 2}
    assert models["multiplied"].levels[0].name == "plot by slope"
    assert models["distances"].levels[0].kind is Kind.DISTANCES
    assert models["deep"].levels[0].points.shape == (6, 3)
    fit = jsdm.read_hmsc(FILE, name="selection")
    kept = (abs(fit.posterior["coef"].sel(term="rain")) > 1e-9).mean(("chain", "draw"))
    np.testing.assert_allclose(fit.summary("inclusion")["mean"], kept)
