"""Our sampler beside Hmsc's on real data, where Hmsc's draws are on file."""

import numpy as np
import pytest
from scipy.special import ndtr

import jsdm
from jsdm.analysis.posterior.draws import flatten

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.Note", "ignore::jsdm.ConvergenceWarning")


def correlation(a, b):
    return np.corrcoef(np.ravel(a), np.ravel(b))[0, 1]


def test_the_spatial_phylogenetic_bird_model_agrees_on_marginal_probabilities(data_dir):
    theirs = jsdm.read_hmsc(data_dir / "finnish-birds/hmsc/book-spatial-model")
    birds = jsdm.datasets.finnish_birds_all_years().filter(rows="Year == 2014")
    model = jsdm.Model(
        birds,
        "Habitat + AprMay + I(AprMay^2)",
        "Migration + log(Mass)",
        levels=[jsdm.Level("Route", spatial=True)],
    )
    assert model.uses_phylogeny
    assert list(birds.sites["Route"]) == list(theirs.model.community.sites["Route"])
    ours = model.fit(draws=100, warmup=300, thin=3, chains=2, seed=1, progress=False)
    a, b = (marginal_probabilities(fit) for fit in (ours, theirs))
    assert correlation(a, b) >= 0.95
    # Species differ most in prevalence, so agreement must also hold within them.
    assert correlation(a - a.mean(axis=0), b - b.mean(axis=0)) >= 0.95


def marginal_probabilities(fit):
    """With every factor integrated out, even at the fitted routes."""
    draws = flatten(fit)
    spread = np.sqrt(1 + (draws.loadings**2).sum(axis=2))
    return ndtr(fit.model.design.matrix @ draws.coef.mT / spread[:, None]).mean(axis=0)


def test_with_hmscs_priors_we_find_hmscs_posterior(data_dir):
    theirs = jsdm.read_hmsc(data_dir / "finnish-birds/hmsc/birds-2014.rds")
    ours = theirs.model.fit(draws=400, warmup=500, thin=5, chains=2, seed=1, progress=False)
    comparison = jsdm.compare(ours, theirs, scores=False)
    assert comparison.agreement.loc["coefficients", "r"] >= 0.995
    assert comparison.agreement.loc["correlations", "r"] >= 0.98
    spreads = comparison.coefficients[["sd_jsdm", "sd_Hmsc"]].median()
    assert spreads["sd_jsdm"] == pytest.approx(spreads["sd_Hmsc"], rel=0.05)
