"""Our vectorised R-hat and effective sample sizes, against ArviZ and on awkward chains."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from jsdm.analysis.posterior.mixing import mixing


def autoregressive(memory, shape, seed=0):
    return lfilter([1], [1, -memory], np.random.default_rng(seed).normal(size=shape), axis=-1)


@pytest.mark.parametrize("memory", [-0.3, 0.0, 0.6, 0.98])
@pytest.mark.parametrize("zeros", [False, True])
def test_values_are_those_of_arviz(memory, zeros):
    values = autoregressive(memory, (12, 4, 300))
    if zeros:
        values *= autoregressive(0.9, values.shape, seed=1) > 1
    ours = mixing(values)
    np.testing.assert_allclose(ours.r_hat, array_stats.rhat(values), rtol=1e-4)
    np.testing.assert_allclose(ours.ess_bulk, array_stats.ess(values, method="bulk"), rtol=1e-3)
    tail = array_stats.ess(values, method="tail", prob=0.05)
    np.testing.assert_allclose(ours.ess_tail, tail, rtol=1e-3)


def test_a_quantity_that_is_nearly_always_zero_raises_no_alarm():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(50, 4, 250)) * (rng.random((50, 4, 250)) < 0.01)
    measured = mixing(values)
    assert measured.r_hat.max() < 1.02
    assert measured.ess_bulk.min() > 400


def test_a_chain_stuck_at_zero_while_the_others_are_not_is_caught():
    values = 0.3 + 0.05 * autoregressive(0, (1, 4, 250))
    values[0, 0] = 0
    assert mixing(values).r_hat[0] > 1.3


def test_constants_and_very_short_chains_have_no_statistics():
    assert np.isnan(mixing(np.zeros((2, 4, 100)))).all()
    assert np.isnan(mixing(autoregressive(0, (2, 4, 3)))).all()


def test_chains_stuck_at_different_values_disagree():
    values = np.repeat([[[3.0], [5.0]]], 100, axis=2)
    assert mixing(values).r_hat[0] > 10


def test_one_drifting_chain_is_caught_by_its_halves():
    values = autoregressive(0, (1, 1, 400)) + np.linspace(0, 4, 400)
    assert mixing(values).r_hat[0] > 1.2
