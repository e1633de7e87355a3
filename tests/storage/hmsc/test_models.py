"""An Hmsc user's model as input. make_unfitted.R says how the workspace was made."""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import jsdm
from jsdm.cli import fit as fit_command
from jsdm.cli.main import main
from jsdm.fitting.chains import make_problem
from jsdm.reading.r_values import read_r_file
from jsdm.storage.hmsc import read

HERE = Path(__file__).parent
WORKSPACE = HERE / "unfitted.RData"

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.Note", "ignore::jsdm.ConvergenceWarning")
parsed_once = cache(read_r_file)


@pytest.fixture(autouse=True)
def parse_each_file_once(monkeypatch):
    monkeypatch.setattr(read, "read_r_file", parsed_once)


def opened(name):
    return jsdm.read_hmsc_model(WORKSPACE, name)


def notes_of(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        opened(name)
    return "\n".join(str(warning.message) for warning in caught)


def without_zeros(matrix):
    return matrix[:, matrix.any(axis=0)]


@pytest.mark.parametrize("position", [0, 1])
def test_the_sampler_gets_what_hmscs_would(position):
    theirs = parsed_once(WORKSPACE)["models"][position]
    model = opened(f"models[[{position + 1}]]")
    problem = make_problem(model)
    assert isinstance(model, jsdm.Model)
    np.testing.assert_allclose(problem.y.T, theirs["YScaled"].array(), atol=1e-12)
    np.testing.assert_allclose(problem.w, without_zeros(theirs["XScaled"].array()), atol=1e-12)
    np.testing.assert_allclose(problem.x, theirs["TrScaled"].array(), atol=1e-12)
    np.testing.assert_allclose(model.relatedness(), theirs["C"].array(), atol=1e-12)
    plot, site = problem.levels
    np.testing.assert_array_equal(np.column_stack([plot.unit, site.unit]) + 1, theirs["Pi"].array())
    np.testing.assert_array_equal(plot.points, theirs["rL"]["plot"]["s"].array())
    assert (plot.prior, problem.tau) == ("MGP", 0)
    assert list(model.levels[0].units[:2]) == ["01", "02"]
    assert "jsdm will" not in notes_of(f"models[[{position + 1}]]")


@pytest.mark.parametrize(
    "name",
    [
        "abundance COP",
        "models$abundance COP",
        'models[["abundance COP"]]',
        "models$`abundance COP`",
    ],
)
def test_a_model_answers_to_its_name_in_a_list(name):
    assert set(opened(name).responses.families) == {"gaussian"}


def test_several_models_are_listed_under_names_that_work():
    with pytest.raises(jsdm.InputError, match=r"name= \(--name\): 'models\$presence-absence'"):
        jsdm.read_hmsc_model(WORKSPACE)
    assert jsdm.read_hmsc_model(f"{WORKSPACE}#models$presence-absence").uses_phylogeny
    assert opened("others[[2]]").responses.families == opened("counts").responses.families
    with pytest.raises(jsdm.InputError, match="Give one of them"):
        jsdm.read_hmsc_model(f"{WORKSPACE}#counts", "capped")


def test_formulas_stay_formulas():
    assert "can repeat" not in notes_of("formulas")
    model = opened("formulas")
    assert model.design.columns == ("temp", "year", "habitat", "stage")
    assert model.trait_design.terms == ("Intercept", "guildb")


def test_families_and_a_fixed_number_of_factors_arrive():
    families = ("poisson", "poisson", "probit", "poisson", "gaussian")
    assert opened("counts").responses.families == families
    lognormal = opened("lognormal")
    assert set(lognormal.responses.families) == {"lognormal_poisson"}
    np.testing.assert_allclose(lognormal.offset, np.log(lognormal.community.sites["temp"]))
    assert opened("two_factors").levels[0].prior == jsdm.MGP(a1=5, n_factors=2)
    assert opened("capped").levels[0].level.max_factors == 3


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("knots", "the exact process, in place of sMethod = 'GPP'"),
        ("ranges", "alphapw"),
        ("priors", "'f0', 'rhopw'"),
        ("noise", "'aSigma'"),
        ("lognormal", "its own prior on the noise of counts"),
        ("unscaled", "XScale = FALSE"),
        ("presence-absence", "depends on where zero lies for 'temp'"),
    ],
)
def test_what_is_not_followed_is_said(name, said):
    assert said in notes_of(name)


def test_what_cannot_be_carried_over_is_refused():
    with pytest.raises(jsdm.InputError, match="units '02' of the study design have no coordinates"):
        opened("unplaced")
    with pytest.raises(jsdm.InputError, match="models.RData: .*XSelect"):
        jsdm.read_hmsc_model(HERE / "models.RData", "selection")


def test_the_one_fit_in_a_workspace_is_found_with_its_taxonomy():
    fit = jsdm.read_hmsc(WORKSPACE)
    np.testing.assert_allclose(
        fit.model.relatedness(), parsed_once(WORKSPACE)["fitted"]["C"].array()
    )
    np.testing.assert_array_equal(opened("fitted").design.matrix, fit.model.design.matrix)


def test_a_model_without_draws_points_to_the_call_that_opens_it():
    with pytest.raises(jsdm.InputError, match="no draws.*jsdm.read_hmsc_model"):
        jsdm.read_hmsc(WORKSPACE, name="abundance COP")
    fit = opened("abundance COP").fit(draws=20, warmup=40, chains=1, seed=1, progress=False)
    np.testing.assert_allclose(fit.predict().mean(), fit.model.community.y.mean(), atol=0.5)


@pytest.fixture
def to_fit(monkeypatch, tmp_path):
    """The model that `jsdm fit` would sample, for some words."""

    def run(*words):
        seen = []
        monkeypatch.setattr(fit_command, "fit_into", lambda _, model, *rest: seen.append(model))
        assert main(["fit", *map(str, words), "--out", str(tmp_path)]) == 0
        return seen[0]

    return run


def test_the_command_takes_a_model_or_a_table_from_one_file(to_fit):
    assert to_fit(WORKSPACE, "--name", "abundance COP").record() == opened("abundance COP").record()
    assert to_fit(HERE / "plain.rds").preset == "hmsc"
    assert to_fit(f"{WORKSPACE}#counts").responses.families[0] == "poisson"
    assert to_fit(f"{WORKSPACE}#Y", "--family", "poisson").preset == "default"


def test_options_change_the_model(to_fit):
    named = (WORKSPACE, "--name", "presence-absence")
    ours = to_fit(*named, "--preset", "default", "--rows", "year > 2001", "--no-phylogeny")
    assert [grouping.prior for grouping in ours.levels] == [ours.prior] * 2
    assert isinstance(ours.prior, jsdm.SIS) and ours.design.prior_basis is not None
    assert (len(ours.community.y), ours.uses_phylogeny) == (18, False)
    other = to_fit(*named, "--formula", "year", "--trait-formula", "1", "--min-occurrences", "1")
    assert (other.design.terms[1:], other.trait_design.terms[1:]) == (("year",), ())
    assert (other.preset, other.levels[0].level.spatial) == ("hmsc", True)
    assert to_fit(*named, "--prior", "CUSP").levels[0].prior == jsdm.CUSP()


def test_options_that_the_model_sets_itself_are_refused(capsys):
    assert main(["check", str(HERE / "plain.rds"), "--level", "plot", "--family", "probit"]) == 2
    assert "Leave out --family, --level" in capsys.readouterr().err
    assert main(["check", str(HERE / "plain.rds")]) == 0
    assert "habitatfield:temp" in capsys.readouterr().out
