"""The exact and the published samplers share no code, and must find the same posterior.

The problem is small enough for the published one to mix. Its truncation is held at so many columns
that the prior expects under 0.01 active ones beyond them.
"""

import numpy as np
import pytest

import jsdm
from jsdm.analysis.posterior.mixing import mixing
from jsdm.fitting.chains import make_chain, make_problem
from jsdm.sampler.published.chain import PublishedChain
from tests.verification.designs import correlations, survey

COLUMNS = 14
#: Posterior means may differ by this many Monte Carlo standard errors.
ERRORS = 4.5
LOADINGS = [[1.2], [1.0], [-1.0], [0.0]]

pytestmark = [pytest.mark.thorough, pytest.mark.filterwarnings("ignore::jsdm.Note")]


def quantities(draw):
    noise = draw.get("noise_variance", np.ones(len(LOADINGS)))
    pairs = correlations(draw["loadings.0"], noise)
    parts = [draw["coef"], draw["coef"] ** 2, draw["trait_effect"], pairs, pairs == 0]
    parts += [draw["level_n_factors"], *([np.log(noise)] if "noise_variance" in draw else [])]
    return np.concatenate([part.ravel() for part in parts])


def means_and_errors(chain, draws, thin):
    chain.advance(300)
    rows = []
    for _ in range(draws):
        chain.advance(thin)
        rows.append(quantities(chain.draw()))
    values = np.transpose(rows)
    effective = mixing(values[:, None, :]).ess_bulk
    return values.mean(axis=1), values.std(axis=1) / np.sqrt(effective)


def differences(family, preset, draws, exact_alpha=1.5):
    template = jsdm.Model(survey(20, len(LOADINGS)), "warmth", family=family)
    community = template.simulate(seed=0, coef=[[0, 0.5]] * 4, loadings=LOADINGS).community
    first, second = (
        make_problem(jsdm.Model(community, "warmth", "mass", preset, jsdm.SIS(alpha), family))
        for alpha in (exact_alpha, 1.5)
    )
    start = {"seed": 1, "index": 0, "warmup": 300}
    exact, exact_error = means_and_errors(make_chain(first, **start), draws, 5)
    chain = PublishedChain(second, **start, start_factors=COLUMNS, adapt=False)
    published, published_error = means_and_errors(chain, draws, 3)
    return abs(exact - published) / np.hypot(exact_error, published_error)


@pytest.mark.parametrize(("family", "preset"), [("probit", "default"), ("gaussian", "paper")])
@pytest.mark.parametrize("draws", [2000, pytest.param(25_000, marks=pytest.mark.slow)])
def test_the_samplers_agree(family, preset, draws):
    found = differences(family, preset, draws)
    print(f"The largest of {len(found)} differences is {found.max():.1f} standard errors.")
    assert found.max() < ERRORS


def test_another_posterior_is_told_apart():
    assert differences("probit", "default", 600, exact_alpha=4).max() > ERRORS
