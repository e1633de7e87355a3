"""Simulation-based calibration (Talts et al. 2018) of whole fits, warm-up included.

When the truth comes from the prior, its rank among the posterior draws is uniform. Quantities
within a replicate depend on each other, so the Monte Carlo error is taken between replicates.
Run with -s to see the coverage.
"""

import itertools
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jsdm
from jsdm.model import presets
from jsdm.parallel import map_tasks
from tests.verification.designs import identified, posterior, revisited, survey

#: With 99 draws there are 100 ranks, and the middle 90 are a 90% interval.
DRAWS = 99
FALSE_ALARM = 1e-3
#: The default preset standardises Gaussian responses, so its prior for them depends on the data.
MODELS = {
    "probit": {"family": "probit", "preset": "default"},
    "probit, sparse": {"family": "probit", "preset": "sparse"},
    "gaussian": {"family": "gaussian", "preset": "paper"},
    "detection": {"visits": "plot", "detection": "effort"},
}
#: It also centres a hurdle's log amounts.
AMOUNTS = {
    "negative_binomial": {"family": "negative_binomial", "offset": "log(effort)"},
    "lognormal_poisson": {"family": "lognormal_poisson", "offset": "log(effort)"},
    "hurdle": {"family": "hurdle", "preset": "paper"},
    "hurdle_negative_binomial": {"family": "hurdle_negative_binomial"},
    "cover": {"family": "cover"},
    "binomial": {"family": "binomial", "trials": 10},
}
LARGEST_COUNT = 10_000
#: For each check, the ranks that it counts.
REGIONS = {"90%": range(5, 95), "50%": range(25, 75), "low half": range(50)}

pytestmark = [pytest.mark.thorough, pytest.mark.filterwarnings("ignore::jsdm.Note")]


def model_of(community, name, prior=None):
    return jsdm.Model(community, "warmth", "mass", prior=prior, **(MODELS | AMOUNTS)[name])


def simulated(template, name, seed, prior):
    """A model of simulated data, and their truth.

    The prior's tails hold counts that no survey has, and tables that a hurdle refuses. Those are
    drawn again. A choice that looks at the data alone leaves the ranks uniform.
    """
    for attempt in itertools.count():
        community, truth = template.simulate(seed=seed + 1_000_000 * attempt)
        if name in ("gaussian", "hurdle") or community.y.max().max() <= LARGEST_COUNT:
            with suppress(jsdm.InputError):
                return model_of(community, name, prior), truth
        assert attempt < 50


def quantities(values, model):
    """Those of every model; and for amounts, each group's trait effects and each column's noise."""
    found, leading = identified(values), values.n_factors.shape
    if model.detection is not None:
        found["detection"] = values.detection_coef.to_numpy().reshape(*leading, -1)
    if model.responses.families[0] in AMOUNTS:
        effects = (values.get(name) for name in ("trait_effect", "further_trait_effect"))
        flat = [one.to_numpy().reshape(*leading, -1) for one in effects if one is not None]
        found["trait effects"] = np.concatenate(flat, axis=-1)
        for name in ("dispersion", "noise_variance"):
            if (free := model.responses.layout.estimates(name)).any():
                found[name] = values[name].to_numpy()[..., free]
    return found


def randomised_ranks(truth, draws, rng):
    """Ties are common: the number of factors is whole, and many correlations are exactly 0."""
    return rng.integers((draws < truth).sum(axis=0), (draws <= truth).sum(axis=0), endpoint=True)


def calibrate(name, replicates, thin, fitted_prior=None):
    """A row per replicate and kind of quantity: the share of ranks in each region, and errors."""
    community = survey(40, 8, values=3 if name == "hurdle_negative_binomial" else 2)
    template = model_of(revisited(60, 8) if name == "detection" else community, name)

    def replicate(number):
        model, truth = simulated(template, name, number, fitted_prior)
        fitted = posterior(model, chains=1, warmup=40 * thin, draws=DRAWS, thin=thin, seed=number)
        draws, rng = quantities(fitted.isel(chain=0), model), np.random.default_rng([1, number])
        return [
            row(kind, true, draws[kind], rng) for kind, true in quantities(truth, model).items()
        ]

    return pd.DataFrame([one for rows in map_tasks(replicate, range(replicates)) for one in rows])


def row(kind, truth, draws, rng):
    ranks = randomised_ranks(truth, draws, rng)
    shares = {name: np.isin(ranks, region).mean() for name, region in REGIONS.items()}
    errors = {"error": abs(np.median(draws, axis=0) - truth).mean(), "size": abs(truth).mean()}
    return {"kind": kind, **shares, **errors}


def failures(table):
    failed, level = [], FALSE_ALARM / (table.kind.nunique() * len(REGIONS))
    for kind, rows in table.groupby("kind"):
        for name, region in REGIONS.items():
            shares, expected = rows[name], len(region) / (DRAWS + 1)
            # A mean of indicators is skewed, so its own spread would understate the error.
            spread = max(shares.std(), np.sqrt(expected * (1 - expected)) / 2)
            if shares.isin([0, 1]).all():
                p_value = stats.binomtest(int(shares.sum()), len(shares), expected).pvalue
            else:
                p_value = 2 * stats.norm.sf(
                    abs(shares.mean() - expected) * len(shares) ** 0.5 / spread
                )
            failed += [(kind, name)] * bool(p_value < level)
    return failed


def assert_calibrated(table):
    print(table.groupby("kind")[list(REGIONS)].agg(["mean", "sem"]).round(3))
    assert failures(table) == []
    # Draws that ignored the data would be calibrated too, but no closer to the truth than 0 is.
    for kind in ("coefficients", "correlations"):
        rows = table[table.kind == kind]
        gain = rows["size"] - rows["error"]
        print(f"{kind}: closer than 0 by {gain.mean() / gain.sem():.1f} standard errors")
        assert gain.mean() > 2 * gain.sem()


def test_tied_ranks_are_uniform():
    rng = np.random.default_rng(0)
    values = rng.poisson(0.5, (10, 20_000))
    assert stats.chisquare(np.bincount(randomised_ranks(values[0], values[1:], rng))).pvalue > 1e-3


# The default prior gives strong correlations too seldom for so few replicates to show a gain.
@pytest.mark.parametrize("name", ["probit, sparse", "gaussian"])
def test_ranks_are_uniform(name):
    assert_calibrated(calibrate(name, replicates=30, thin=3))


def test_a_wrong_prior_is_caught():
    table = calibrate("probit, sparse", replicates=10, thin=2, fitted_prior=jsdm.SIS(alpha=12))
    assert ("number of factors", "90%") in failures(table)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_90_percent_intervals_cover_87_to_93_percent(name):
    table = calibrate(name, replicates=1000, thin=5)
    assert_calibrated(table)
    assert table.groupby("kind")["90%"].mean().between(0.87, 0.93).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", AMOUNTS)
def test_90_percent_intervals_for_amounts_cover_87_to_93_percent(name, monkeypatch):
    monkeypatch.setattr(presets, "COVER_RATE", 0.05)  # So that full cover is often reached.
    # A hurdle's number of factors mixes slowly, and draws that are alike would narrow the ranks.
    table = calibrate(name, replicates=250, thin=16 if "hurdle" in name else 4)
    assert_calibrated(table)
    # With one value in a replicate, the number of factors has a standard error of 2 points.
    many = table[table.kind != "number of factors"]
    assert many.groupby("kind")["90%"].mean().between(0.87, 0.93).all()
