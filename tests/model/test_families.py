"""Each family's distribution against scipy's, with the linear predictor summed over a fine grid."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, ndtr, ndtri

from jsdm.analysis.prediction.predictor import Predictor
from jsdm.analysis.prediction.sites import fitted_rows
from tests.known_fits import known_fit, known_model, known_sites, with_responses

FAMILIES = ["lognormal_poisson", "hurdle_negative_binomial", "cover", "binomial"]
#: Intercepts and loadings on one factor. A hurdle's second ones are those of its counts.
CASES = {"mild": ([0.4, 1.0], [0.6, -0.5]), "strong": ([-1.0, -0.5], [1.5, 1.2])}
NOISE, SIZE, DEVIATION, TRIALS, EFFORT = 0.5, 0.7, 0.45, 12, 1.5
GRID = np.linspace(-9, 9, 241)
MASS = stats.norm.pdf(GRID) * (GRID[1] - GRID[0])
RECORDS = np.array([0.0, 1, 2, 5, 12])
COVERS = np.array([0.0, 0.5, 20, 90, 100])

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.Note")


class Plain:
    """One species' distribution at each value of its factor, written out with scipy."""

    def __init__(self, family, intercepts, loadings):
        self.family, offset = family, np.log(EFFORT)
        self.first, self.second = np.array(intercepts)[:, None] + np.outer(loadings, GRID)
        self.rates = np.exp(self.first + offset + NOISE**0.5 * GRID[:, None])
        self.counts = stats.nbinom(SIZE, SIZE / (SIZE + np.exp(self.second + offset)))
        self.successes = stats.binom(TRIALS, expit(self.first + offset))
        self.root = stats.norm(DEVIATION * self.first, DEVIATION)

    def cdf(self, y):
        match self.family:
            case _ if y < 0:
                return 0.0
            case "lognormal_poisson":
                given = MASS @ stats.poisson.cdf(y, self.rates)
            case "hurdle_negative_binomial":
                given = 1 - ndtr(self.first) * self.counts.sf(y) / self.counts.sf(0)
            case "binomial":
                given = self.successes.cdf(y)
            case "cover":
                given = self.root.cdf(np.sqrt(y / 100) if y < 100 else np.inf)
        return given @ MASS

    def density(self, y):
        if self.family != "cover":
            return self.cdf(y) - self.cdf(y - 1)
        if y in (0, 100):
            return self.cdf(y) - self.cdf(y - 1e-9)
        return (self.cdf(y + 1e-4) - self.cdf(y - 1e-4)) / 2e-4

    def mean(self):
        match self.family:
            case "lognormal_poisson":
                return MASS @ self.rates @ MASS
            case "hurdle_negative_binomial":
                return (ndtr(self.first) * self.counts.mean() / self.counts.sf(0)) @ MASS
            case "binomial":
                return self.successes.mean() @ MASS
        roots = (np.arange(2000) + 0.5) / 2000
        return 100 * (2 * roots @ self.root.sf(roots[:, None]) @ MASS) / len(roots)


def fit_of(family, intercepts, loadings):
    """One draw of one species, with a record of each kind."""
    sites = known_sites(5).assign(effort=EFFORT, pins=TRIALS)
    offset = None if family == "cover" else "log(effort)"
    fit = known_fit(known_model([family], "1", sites=sites, offset=offset), factors=1)
    columns = fit.posterior.sizes["species"]
    fit.posterior["coef"][0, 0, :, 0] = intercepts[:columns]
    fit.posterior["loadings"][0, 0, :, 0] = loadings[:columns]
    fit.posterior["noise_variance"][:] = NOISE
    fit.posterior["dispersion"][:] = DEVIATION if family == "cover" else SIZE
    records = COVERS if family == "cover" else RECORDS
    return with_responses(fit, pd.DataFrame({"sp0": records}, sites.index))


@pytest.fixture(scope="module", params=[(f, case) for f in FAMILIES for case in CASES], ids=str)
def pair(request):
    family, case = request.param
    return fit_of(family, *CASES[case]), Plain(family, *CASES[case])


def test_mean_and_presence(pair):
    fit, plain = pair
    assert fit.predict().to_numpy() == pytest.approx(plain.mean(), rel=1e-4)
    assert fit.predict(kind="presence").to_numpy() == pytest.approx(1 - plain.cdf(0), abs=3e-4)


def test_density(pair):
    fit, plain = pair
    y = fit.model.community.y
    expected = np.log([plain.density(value) for value in y["sp0"]])
    assert fit.log_probability(y).to_numpy() == pytest.approx(expected, abs=1e-3)


def test_distribution_function(pair):
    fit, plain = pair
    y, predictor = fit.model.community.y["sp0"], Predictor.of(fit, index=np.zeros(2000, int))
    nodes = ndtri((np.arange(2000) + 0.5) / 2000)[:, None, None]
    *_, (family, law) = predictor.layout.laws(predictor.marginal_law(fitted_rows(fit.model)))
    encoded = np.nan_to_num(fit.model.responses.values.T[-1:])
    expected = np.array([[plain.cdf(value - step) for value in y] for step in (1e-9, 0)])
    found = np.vstack(family.cdf(law, encoded, nodes))
    if law.other is not None:  # A hurdle's counts are taken given that they are not 0.
        expected, found = (expected[:, 1:] - plain.cdf(0)) / (1 - plain.cdf(0)), found[:, 1:]
    assert found == pytest.approx(expected, abs=1e-3)


def test_simulation(pair):
    fit, plain = pair
    sites = pd.DataFrame({"effort": np.full(40_000, EFFORT), "pins": TRIALS})
    simulated = fit.simulate(sites, seed=1)["sp0"]
    for value in fit.model.community.y["sp0"]:
        assert (simulated <= value).mean() == pytest.approx(plain.cdf(value), abs=0.01)
    assert simulated.mean() == pytest.approx(plain.mean(), abs=4 * simulated.sem())


@pytest.mark.parametrize(
    ("family", "error"), [("cover", 1e-12), ("binomial", 0.02), ("lognormal_poisson", 1e-12)]
)
def test_variance_that_is_absorbed_leaves_the_mean_as_it_was(family, error):
    fit = fit_of(family, *CASES["strong"])
    predictor = Predictor.of(fit)
    ((part, law),) = predictor.layout.laws(predictor.marginal_law(fitted_rows(fit.model)))
    times, shift, dispersion = part.absorb(law.variance, law.dispersion)
    noise, mean = law.noise_variance + law.variance, times * law.mean + shift
    absorbed = replace(
        law, mean=mean, variance=0 * law.variance, dispersion=dispersion, noise_variance=noise
    )
    assert part.mean(absorbed) == pytest.approx(part.mean(law), rel=error)


def test_a_tiny_mean_gives_counts_of_1_and_a_huge_count_is_scored():
    fit = fit_of("hurdle_negative_binomial", [8.0, -60.0], [0.0, 1.0])
    assert fit.predict().to_numpy() == pytest.approx(1)
    assert (fit.simulate(replicates=20, seed=0) == 1).all(axis=None)
    fit = fit_of("lognormal_poisson", [2.0], [1.0])
    expected = stats.lognorm.logpdf(1e6, (1 + NOISE) ** 0.5, scale=EFFORT * np.exp(2))
    scores = fit.log_probability(fit.model.community.y.assign(sp0=1e6))
    assert scores.to_numpy() == pytest.approx(expected, abs=2e-3)
