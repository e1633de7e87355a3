import numpy as np
import pytest
from scipy import stats

from jsdm.numerics import logistic_weights as module
from jsdm.numerics.logistic_weights import logistic_weights


@pytest.fixture(params=["as installed", "without polyagamma"])
def either_draw(request, monkeypatch):
    if request.param == "without polyagamma":
        monkeypatch.setattr(module, "HAS_POLYAGAMMA", False)


def exact_cdf(x, logit):
    """The density's alternating series (Polson et al. 2013), integrated term by term."""
    k = np.arange(400)[:, None]
    rate = 2 * np.pi**2 * (k + 0.5) ** 2 + logit**2 / 2
    terms = (-1.0) ** k * 4 * np.pi * (k + 0.5) * np.exp(-rate * x) / rate
    return 1 - np.cosh(logit / 2) * terms.sum(axis=0)


def test_each_weight_has_the_distribution_for_its_own_logit(either_draw):
    logits = np.array([0.0, 0.7, -3.0, 9.0, -25.0])
    drawn = logistic_weights(np.tile(logits, (10_001, 1)).T, np.random.default_rng(2))
    for logit, weights in zip(logits, drawn, strict=True):
        assert stats.kstest(weights, exact_cdf, (logit,)).pvalue > 1e-4


def test_the_generator_alone_decides_the_weights(either_draw):
    logits, generator = np.zeros((3, 7)), np.random.default_rng(1)
    first, second = logistic_weights(logits, generator), logistic_weights(logits, generator)
    np.testing.assert_array_equal(first, logistic_weights(logits, np.random.default_rng(1)))
    assert not np.isin(first, second).any()
