"""The share that traits explain, and whether it is more than chance."""

import warnings

import numpy as np
import pytest

from jsdm.errors import Note
from jsdm.report.findings import findings
from tests.made_up_fits import made_up_fit, with_posterior


@pytest.fixture(scope="module")
def frame():
    return made_up_fit(15, formula="temp", chains=1, draws=200)


def exact_posterior(frame, rng, effect, error):
    """Coefficients are N(traits x effects, 1), and are measured with this standard error."""
    traits, draws = frame.model.trait_design.matrix, frame.posterior.sizes["draw"]
    total = 1 + error**2
    measured = effect * traits[:, 2:] + rng.normal(0, total**0.5, (len(traits), 2))
    inverse = np.linalg.inv(traits.T @ traits)
    noise = np.linalg.cholesky(total * inverse) @ rng.normal(size=(draws, 3, 2))
    effects = inverse @ traits.T @ measured + noise
    mean = (measured + error**2 * traits @ effects) / total
    coef = rng.normal(mean, error / total**0.5)
    return with_posterior(frame, coef=coef[None], trait_effect=effects.mT[None])


def test_the_share_is_a_squared_correlation_by_term_and_over_all_sites(frame):
    fit = exact_posterior(frame, np.random.default_rng(0), 2.0, 0.5)
    design, traits = fit.model.design.matrix, fit.model.trait_design.matrix
    shares = []
    for coef, effects in zip(
        fit.posterior.coef[0].values, fit.posterior.trait_effect[0].values, strict=True
    ):
        own, fitted = (values - values.mean(axis=0) for values in (coef, traits @ effects.T))
        pairs = [*zip(own.T, fitted.T, strict=True), (design @ own.T, design @ fitted.T)]
        shares.append([np.corrcoef(a.ravel(), b.ravel())[0, 1] ** 2 for a, b in pairs])
    table = fit.summary("trait_share", probability=0.8)
    np.testing.assert_allclose(fit.trait_share(), np.mean(shares, axis=0))
    np.testing.assert_allclose(table[["lower", "upper"]].T, np.quantile(shares, [0.1, 0.9], axis=0))


@pytest.mark.parametrize("error", [0.2, 2.0])
def test_random_traits_give_the_chance_level_whether_the_data_are_strong_or_weak(frame, error):
    rng = np.random.default_rng(1)
    fits = (exact_posterior(frame, rng, 0.0, error) for _ in range(60))
    rows = np.vstack([fit.summary("trait_share")[["mean", "chance", "p_value"]] for fit in fits])
    share, chance, p_value = rows.T
    assert share.mean() == pytest.approx(chance.mean(), rel=0.15)
    assert (p_value <= 0.05).mean() < 0.1 and 0.4 < p_value.mean() < 0.6


def test_noise_is_called_chance_and_a_real_effect_is_not(frame):
    noise, real = (exact_posterior(frame, np.random.default_rng(2), e, 0.3) for e in (0.0, 1.5))
    with pytest.warns(Note, match=r"no more than chance.*90% interval"):
        noise.trait_share()
    assert "Traits explain no more than chance" in " ".join(findings(noise))
    with warnings.catch_warnings(action="error"):
        assert real.trait_share()["Overall"] > 0.5
    assert "That is more than chance" in " ".join(findings(real))


def test_with_no_traits_nothing_is_explained():
    assert (made_up_fit(traits=False).trait_share() == 0).all()
