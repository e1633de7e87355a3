"""Where a variable's zero lies, and its unit, change no prediction."""

import copy
import warnings
from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import jsdm
from jsdm import InputError, Note
from jsdm.analysis.summaries.representative import log_prior
from jsdm.fitting import workers
from jsdm.fitting.chains import make_problem
from jsdm.formula.design import build_design
from tests.tiny_runs import TREE

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.ConvergenceWarning")
RUN = {"warmup": 100, "thin": 1, "chains": 2, "jobs": 1, "progress": False}
COMPLETE = [
    "a * f",
    "a * b",
    "a + I(a^2)",
    "I(a^2) + a + I(a * a * a)",
    "f / a",
    "a * b * f",
    "(a + I(a^2)) * f",
    "(a + b + f)^2 + I(b^2)",
    "a + b + I(a * b / 100)",
    "I(a - 3) + I((a - 3)^2) + f + f:I(a - 3)",
    "a + I(2 * a^2 - 7)",
    "scale(a) + scale(a^2)",
    "poly(a, 3, raw = TRUE)",
    "poly(a, 2, raw = TRUE) * f",
    "poly(a, b, degree = 2, raw = TRUE)",
    "poly(a, 2) * b",
    "a + f + I(a * (f == 'v'))",
    "a * ordered(f)",
]


def simulated_sites(rng, rows=60):
    table = {"a": rng.gamma(4, size=rows), "b": rng.normal(size=rows)}
    return pd.DataFrame(table | {"f": np.resize(["u", "v", "w", "u"], rows)})


def moved(table, rng, names="ab", signs=(1,)):
    """Give variables other units, and a zero up to 300 standard deviations away."""
    units = {name: 10 ** rng.uniform(-3, 3) * rng.choice(signs) for name in names}
    return table.assign(**{n: (table[n] + rng.uniform(-300, 300)) * u for n, u in units.items()})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("formula", COMPLETE)
def test_the_prior_stands_on_the_same_columns_whatever_the_origins_and_units(formula):
    rng = np.random.default_rng(1)
    table = simulated_sites(rng)
    expected = build_design(table, formula).prior_matrix
    for _ in range(4):
        found = build_design(moved(table, rng, signs=(1, -1)), formula).prior_matrix
        signs = np.sign((found * expected).sum(axis=0))
        np.testing.assert_allclose(found * signs, expected, atol=1e-5)


def test_the_columns_are_products_of_centred_variables():
    table = simulated_sites(np.random.default_rng(2)).assign(a=lambda t: t.a + 2000)
    design, u = build_design(table, "a * f + I(a^2)"), table.a - table.a.mean()
    for term, column in {"I(a^2)": u**2, "a:fv": u * (table.f == "v")}.items():
        found = design.prior_matrix[:, design.terms.index(term)]
        np.testing.assert_allclose(found, (column - column.mean()) / column.std(), atol=1e-8)
    released = table.a**2
    np.testing.assert_allclose(design.matrix[:, 4], (released - released.mean()) / released.std())


def test_the_unit_under_a_logarithm_is_an_origin():
    table = simulated_sites(np.random.default_rng(3))
    designs = [
        build_design(table.assign(a=table.a * k), "log(a) * f + I(log(a)^2)") for k in (1, 1e6)
    ]
    np.testing.assert_allclose(*(design.prior_matrix for design in designs), atol=1e-8)


@pytest.mark.parametrize(
    "formula", ["a + b + f", "poly(a, 2) * f", "scale(a) * f", "log(a) + I(a / b)"]
)
def test_a_design_without_uncentred_products_is_its_own_prior(formula):
    design = build_design(simulated_sites(np.random.default_rng(4)), formula)
    assert design.prior_basis is None
    assert "prior_basis" not in design.recipe()


@pytest.mark.parametrize(
    ("formula", "named", "remedy"),
    [
        ("I(a^2)", r"'I\(a\^2\)', so .* zero lies for 'a'\.", "a + I(a^2)"),
        ("a + I(a^3)", r"'I\(a\^3\)'", "a + I(a^2) + I(a^3)"),
        ("a + a:f", "'a:fv', 'a:fw', so", "a * f"),
        ("a:b", "'a:b', so .* for 'a', 'b'", "a * b"),
        ("a + a:b", "'a:b', so .* for 'a'\\.", "a * b"),
    ],
)
def test_a_term_that_lacks_its_lower_terms_is_named(formula, named, remedy):
    table = simulated_sites(np.random.default_rng(5)).assign(a=lambda t: t.a + 2000)
    with pytest.warns(Note) as notes:
        build_design(table, formula)
    assert pd.Series([str(n.message) for n in notes]).str.contains(named).any()
    assert not build_design(table, remedy).notes


@pytest.mark.filterwarnings("ignore::jsdm.Note")
def test_what_can_be_centred_is_centred_beside_what_cannot():
    rng = np.random.default_rng(6)
    table = simulated_sites(rng)
    designs = [build_design(t, "a * f + a:b") for t in (table, moved(table, rng, "b"))]
    np.testing.assert_allclose(*(design.prior_matrix for design in designs), atol=1e-8)
    assert abs(np.corrcoef(designs[0].prior_matrix[:, 4], table.f == "v")[0, 1]) < 0.5


def test_powers_that_rounding_would_spoil_are_refused_with_a_remedy():
    table = simulated_sites(np.random.default_rng(7)).assign(a=lambda t: t.a + 7e6)
    with pytest.raises(InputError, match="'a' lie so far from zero"):
        build_design(table, "a + I(a^2) + I(a^3)")
    assert not build_design(table, "poly(a, 3)").notes + build_design(table, "scale(a) * b").notes
    with pytest.raises(InputError, match="'c' follows exactly from 'b'"):
        build_design(table.assign(c=2 * table.b), "a * f + b + c")


def trend():
    """Simulated: a trend of 0.3 a year in control plots, and of -0.3 in grazed ones."""
    years, plots = np.tile(np.arange(2010, 2022), 20), np.repeat(["control", "grazed"], 120)
    line = np.where(plots == "grazed", -0.3, 0.3) * (years - 2015.5)
    y = line[:, None] + np.random.default_rng(0).normal(size=(240, 5)) > 0
    return jsdm.Community(pd.DataFrame(y * 1), pd.DataFrame({"year": years, "trt": plots}))


@pytest.mark.parametrize("preset", ["paper", "hmsc"])
def test_the_published_presets_keep_their_prior_and_say_so(preset):
    with pytest.warns(
        Note, match="prior of 'year:trtgrazed' depends on where zero lies for 'year'"
    ):
        design = jsdm.Model(trend(), "year * trt", preset=preset).design
    assert design.prior_basis is None
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*zero lies")
        jsdm.Model(trend(), "scale(year) * trt", preset=preset)
        jsdm.Model(trend(), "poly(year, 2)", preset=preset)
        jsdm.Model(trend(), "year * trt")


def test_an_interaction_with_calendar_years_is_found():
    fit = jsdm.Model(trend(), "year * trt", levels=[]).fit(draws=100, seed=1, **RUN)
    slopes = fit.summary(units="original")["mean"].unstack()
    np.testing.assert_allclose(slopes["year:trtgrazed"], -0.6, atol=0.15)
    new = pd.DataFrame({"year": [2010, 2021] * 2, "trt": ["control"] * 2 + ["grazed"] * 2})
    np.testing.assert_allclose(fit.predict(new).mean(axis=1), [0.05, 0.95, 0.95, 0.05], atol=0.05)


def test_a_hump_in_calendar_years_is_found():
    years = np.tile(np.arange(2001, 2021), 12)
    hump = 1 - 0.03 * (years - 2010.5) ** 2
    y = pd.DataFrame(hump[:, None] + np.random.default_rng(0).normal(size=(240, 5)) > 0) * 1
    community = jsdm.Community(y, pd.DataFrame({"year": years}))
    model = jsdm.Model(community, "year + I(year^2)", levels=[])
    curvature = model.fit(draws=100, seed=1, **RUN).summary(units="original")["mean"].unstack()
    np.testing.assert_allclose(curvature["I(year^2)"], -0.03, atol=0.01)


def twins(seed, formula, **options):
    """One simulated community twice, with other origins and units for sites and traits."""
    rng = np.random.default_rng(seed)
    sites = simulated_sites(rng, 80)
    traits = pd.DataFrame({"m": rng.normal(size=8), "d": list("pq") * 4}, list("abcdefgh"))
    u = (sites.a - 4) / 2
    line = (u * np.where(sites.f == "v", -1, 1) - 0.3 * u**2 + 0.5 * u * sites.b).to_numpy()
    latent = line[:, None] + rng.normal(size=(80, 1)) + rng.normal(size=(80, 6))
    y = pd.DataFrame(np.digitize(latent, [0, 1]), columns=traits.index[:6])
    pairs = []
    for own, kinds in ((sites, traits), (moved(sites, rng), moved(traits, rng, "m"))):
        with warnings.catch_warnings(action="ignore", category=Note):
            community = jsdm.Community(y, own, kinds[:6], tree=TREE)
            pairs.append((jsdm.Model(community, formula, "m * d", **options), kinds[6:]))
    return pairs


def predicted(model, seed):
    """Each prediction, and the variance of its Monte Carlo error, from batches of draws."""
    fit = model.fit(draws=400, seed=seed, **RUN)
    parts = (fit.posterior.isel(draw=slice(start, start + 50)) for start in range(0, 400, 50))
    batches = [type(fit)(model, part).predict().to_numpy() for part in parts]
    return np.mean(batches, axis=0), np.var(batches, axis=0, ddof=1) / len(batches)


def errors_apart(first, second):
    return np.sqrt(np.mean((first[0] - second[0]) ** 2 / (first[1] + second[1])))


@pytest.mark.parametrize(("seed", "formula"), [(1, "a * f + I(a^2)"), (2, "a * b + I(b^2)")])
def test_predictions_agree_within_monte_carlo_error(seed, formula):
    (plain, _), (shifted, _) = twins(seed, formula)
    uncentred = copy.copy(shifted)
    uncentred.design = replace(shifted.design, prior_basis=None)
    expected = predicted(plain, seed=0)
    assert errors_apart(expected, predicted(shifted, seed=1)) < 1.6
    assert errors_apart(expected, predicted(uncentred, seed=1)) > 5


@contextmanager
def on_the_arrays_of(model):
    """Check that a chain's designs are this model's but for rounding, and then use this model's."""
    expected, make_chain = make_problem(model), workers.make_chain

    def checked(problem, **options):
        for name in ("w", "x", "sparsity_x"):
            np.testing.assert_allclose(getattr(problem, name), getattr(expected, name), atol=1e-7)
        return make_chain(expected, **options)

    with mock.patch.object(workers, "make_chain", checked):
        yield


@pytest.fixture(scope="module")
def same_chains():
    """Twins whose chains are equal bit for bit, so that all that follows from them must agree."""
    families = ["probit", "probit", "ordinal", "gaussian", "hurdle", "negative_binomial"]
    run = RUN | {"warmup": 4, "draws": 2, "seed": 3}
    pairs = twins(3, "a * f + I(a^2)", family=families)
    with on_the_arrays_of(pairs[0][0]):
        fits = [model.fit(**run).extend(2, jobs=1, progress=False) for model, _ in pairs]
    return [(fit, new_traits) for fit, (_, new_traits) in zip(fits, pairs, strict=True)]


def assert_alike(pairs, answer):
    with warnings.catch_warnings(action="ignore", category=Note):
        first, second = (np.asarray(answer(*pair), float) for pair in pairs)
    assert np.isfinite(first).all() and np.ptp(first) > 0
    np.testing.assert_allclose(second, first, rtol=1e-5, atol=1e-5)


ANSWERS = {
    "fitted": lambda fit, _: fit.predict(),
    "new sites": lambda fit, _: fit.predict(fit.model.community.sites.head(5)),
    "variance": lambda fit, _: fit.variance_partitioning(),
    "extrapolation": lambda fit, _: fit.extrapolation(fit.model.community.sites)["distance"],
    "prior density": lambda fit, _: log_prior(fit, np.arange(8)),
    "new species": lambda fit, traits: fit.predict_species(traits, family="probit"),
    "new relatives": lambda fit, traits: fit.predict_species(
        traits,
        family="probit",
        tree="((((a:.5,g:.5):.5,b:1):1,(c:1,h:1):1):1,((d:1,e:1):1,f:2):1);",
    ),
    "prior draws": lambda fit, _: (
        fit.model.sample_prior(3, seed=1)["coef"].to_numpy()[:, :2] @ fit.model.design.matrix.T
    ),
    "prior traits": lambda fit, _: (
        fit.model.design.matrix
        @ fit.model.sample_prior(3, seed=1)["trait_effect"].to_numpy()
        @ fit.model.trait_design.matrix.T
    ),
}


@pytest.mark.parametrize("name", ANSWERS)
def test_every_answer_is_the_same(name, same_chains):
    assert_alike(same_chains, ANSWERS[name])


def test_ranks_keep_an_intercept_of_zero(same_chains):
    for fit, _ in same_chains:
        assert not fit.posterior["coef"].sel(species="c", term="Intercept").any()


def test_a_saved_fit_keeps_its_prior_and_its_precision(same_chains, tmp_path):
    fit = same_chains[1][0]
    assert np.abs(fit.posterior["coef"]).max() > 10
    fit.save(tmp_path / "fit.nc")
    loaded = jsdm.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(loaded.model.design.prior_matrix, fit.model.design.prior_matrix)
    np.testing.assert_array_equal(loaded.posterior["coef"], fit.posterior["coef"])


def test_folds_stand_on_the_same_prior(same_chains):
    (plain, _), (shifted, _) = same_chains
    fold = shifted.model.take(np.arange(40)).design
    np.testing.assert_allclose(fold.prior_matrix, plain.model.design.prior_matrix[:40], atol=1e-6)
