"""In a wide, plain model the factors are centred, and hardly shift a species' mean predictor."""

import numpy as np
import pandas as pd
import pytest

import jsdm
from jsdm.fitting.chains import make_chain, make_problem

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.Note", "ignore::jsdm.ConvergenceWarning")
SITES = 40


def community(species=200):
    """Simulated counts, in which the species that follow a hidden gradient are the common ones."""
    rng = np.random.default_rng(1)
    sites = pd.DataFrame({"a": rng.normal(size=SITES), "kind": rng.choice(list("xyz"), SITES)})
    hidden, loadings = rng.normal(size=SITES), rng.uniform(0, 1.2, species)
    latent = np.outer(hidden - hidden.mean() + 1.5, loadings) + rng.normal(size=(SITES, species))
    return jsdm.Community(pd.DataFrame(np.ceil(latent - 1.3).clip(0, 3)).add_prefix("s"), sites)


@pytest.mark.parametrize(
    ("species", "options", "held"),
    [
        (200, {}, True),
        (199, {}, False),
        (200, {"preset": "sparse"}, False),
        (200, {"levels": [jsdm.Level("kind"), jsdm.Level()]}, False),
        (200, {"levels": [jsdm.Level(by="a")]}, False),
    ],
)
def test_only_the_default_holds_the_mean_and_only_there(species, options, held):
    problem = make_problem(jsdm.Model(community(species), "a", **options))
    assert problem.unshifted.any() == held


@pytest.mark.parametrize("family", ["probit", "ordinal", "hurdle"])
def test_a_draw_with_centred_factors_has_the_chain_s_own_predictor(family):
    problem = make_problem(jsdm.Model(community(), "a + kind", family=family))
    chain = make_chain(problem, seed=1, index=0, warmup=40)
    chain.advance(50)
    draw, regression = chain.draw(), chain.state.regression
    c, columns = problem.w.shape[1], regression.bounds[-1]
    own = regression.effects[:, :columns] @ regression.design[:columns, :SITES]
    own = problem.center[:, None] + problem.scale[:, None] * own
    factors = regression.design[c:columns, :SITES]
    means = factors.mean(axis=1)
    given = draw["coef"] @ problem.w.T + draw["loadings.0"] @ (factors - means[:, None])
    if family == "ordinal":  # The cutpoints take the place of its intercept.
        own -= chain.ranks.cutpoints(chain.state)[:, :1] + regression.effects[:, :1]
        given -= draw["cutpoints"][:, :1]
    assert abs(means).max() > 0.1
    np.testing.assert_allclose(given, own, atol=1e-9)
    np.testing.assert_allclose(problem.w.mean(axis=0) @ draw["factor_shift.0"], means, atol=1e-6)


@pytest.mark.parametrize("sampler", ["exact", "plain", "published"])
def test_a_stored_fit_predicts_the_richness_that_was_observed(sampler, tmp_path):
    given = community()
    fit = jsdm.Model(given, "a + kind").fit(
        warmup=200, draws=20, thin=3, chains=1, seed=1, sampler=sampler, progress=False
    )
    fit.save(tmp_path / "fit.nc")
    fit = jsdm.load(tmp_path / "fit.nc").extend(20, progress=False)
    assert not fit.model.coefficient_prior.shifts_mean
    predicted = fit.predict(given.sites.set_axis(np.arange(SITES) + 1000))
    assert predicted.to_numpy().mean() == pytest.approx((given.y > 0).to_numpy().mean(), rel=0.05)
