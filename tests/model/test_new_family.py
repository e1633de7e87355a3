"""The guide's family works as one file and one line, and what the guide says of kinds and rows."""

import importlib
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jsdm
from jsdm.model import families
from tests.tiny_runs import tiny_community

GUIDE = Path(__file__).parents[2] / "docs" / "contributing.md"
RUN = {"draws": 50, "warmup": 50, "thin": 1, "chains": 2, "seed": 1, "jobs": 1, "progress": False}

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.Note", "ignore::jsdm.ConvergenceWarning")


@pytest.fixture
def lognormal(tmp_path, monkeypatch):
    """Do as the guide says, in a folder that stands beside the package's own."""
    source, line = re.findall(r"```python\n(.*?)```", GUIDE.read_text(encoding="utf-8"), re.DOTALL)
    (tmp_path / "lognormal.py").write_text(source, encoding="utf-8")
    monkeypatch.setattr(families, "__path__", [*families.__path__, str(tmp_path)])
    module = importlib.import_module("jsdm.model.families.lognormal")
    ((name, family),) = eval(f"{{{line}}}", {"lognormal": module}).items()
    monkeypatch.setitem(families.FAMILIES, name, family)
    yield family
    del sys.modules[module.__name__], families.lognormal


def amounts():
    sites = tiny_community().sites
    logs = np.random.default_rng(0).normal(1 + sites[["Temp"]].to_numpy(), 0.5, (len(sites), 3))
    return pd.DataFrame(np.exp(logs), sites.index, list("abc")), sites


def test_the_guides_family_fits_predicts_scores_saves_and_reports(lognormal, tmp_path):
    y, sites = amounts()
    fit = jsdm.Model(jsdm.Community(y, sites), "Temp", family="lognormal").fit(**RUN)
    logs = jsdm.Model(jsdm.Community(np.log(y), sites), "Temp", family="gaussian").fit(**RUN)
    np.testing.assert_allclose(fit.posterior["coef"], logs.posterior["coef"])

    predicted = fit.predict(sites)
    lift = np.log(predicted) - logs.predict(sites)
    assert ((lift > 0.05) & (lift < 0.5)).all(axis=None)  # About half the variance of 0.25.
    np.testing.assert_allclose(
        fit.log_probability(y, sites),
        logs.log_probability(np.log(y), sites) - np.log(y).sum(axis=1),
    )

    fit.save(tmp_path / "fit.nc")
    loaded = jsdm.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.predict(sites), predicted)
    page = loaded.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"Responses were modelled as {lognormal.wording}." in page


def test_the_guides_family_names_a_cell_that_it_cannot_hold(lognormal):
    y, sites = amounts()
    y.loc["s4", "b"] = 0
    with pytest.raises(jsdm.InputError, match="row 's4', column 'b': 0 has no logarithm"):
        jsdm.Model(jsdm.Community(y, sites), "Temp", family="lognormal")


def test_a_family_that_is_not_registered_is_refused():
    with pytest.raises(jsdm.InputError, match="There is no family 'lognormal'"):
        jsdm.Model(jsdm.Community(*amounts()), "Temp", family="lognormal")


def test_a_kind_without_a_kernel_is_refused(lognormal, monkeypatch):
    monkeypatch.setattr(lognormal, "kind", 99)
    with pytest.raises(ValueError, match="No kernel handles columns of the kind 99"):
        jsdm.Model(jsdm.Community(*amounts()), "Temp", family="lognormal").fit(**RUN)
