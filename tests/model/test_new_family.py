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
from jsdm.model.observations import Observations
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


@pytest.fixture
def visits():
    """Three plots, with three visits, two and one."""
    labels = pd.Index(["a1", "b1", "a2", "c1", "b2", "a3"])
    y = pd.DataFrame({"wren": [0, 0, 2, 0, 0, 1], "tit": [np.nan, 3, 0, np.nan, 1, 0]}, labels)
    sites = {"Height": [5, 7, 5, 9, 7, 5], "Hours": [1, 2, 3, 4, 5, 6], "Traps": [4, 4, 3, 2, 4, 1]}
    rows = jsdm.Community(y, pd.DataFrame(sites, labels))
    return Observations(rows, np.array([0, 1, 0, 2, 1, 0]), "log(Hours)", "Traps")


def test_a_unit_has_its_first_rows_columns_and_its_largest_records(visits):
    assert visits.units.sites["Height"].to_dict() == {"a1": 5, "b1": 7, "c1": 9}
    np.testing.assert_array_equal(visits.units.y, [[2, 0], [0, 3], [0, np.nan]])
    assert visits.rows.y["wren"].tolist() == [0, 0, 2, 0, 0, 1]


def test_effort_belongs_to_rows(visits):
    np.testing.assert_allclose(visits.effort.offset, np.log([1, 2, 3, 4, 5, 6]))
    np.testing.assert_array_equal(visits.effort.trials, [4, 4, 3, 2, 4, 1])


def test_a_units_rows_are_taken_together(visits):
    assert visits.rows_of(np.array([2, 0])).y.index.tolist() == ["c1", "a1", "a2", "a3"]
