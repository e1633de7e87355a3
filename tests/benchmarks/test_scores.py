"""The scores by which the benchmarks judge other programs."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import jsdm
from benchmarks import norberg, occupancy
from tests.verification.designs import revisited

pytestmark = pytest.mark.thorough


def test_norbergs_scores_of_a_perfect_and_a_reversed_forecast():
    present = np.random.default_rng(1).random((600, 5)) < 0.4
    right, wrong = (
        norberg.scores(norberg.Forecast(0.2 + 0.6 * y, np.stack([y, y])), present)
        for y in (present, ~present)
    )
    assert (right["auc"], wrong["auc"]) == (1, 0)
    assert (right["log"], wrong["log"]) == pytest.approx(np.log([0.8, 0.2]))
    assert right["richness error"] == right["turnover error"] == 0 < wrong["richness error"]
    assert (right["richness cover"], wrong["richness cover"]) == (1, 0)


@pytest.mark.filterwarnings("ignore::jsdm.Note")
def test_the_score_of_spoccupancys_fit_is_its_integral_over_the_factor():
    model = jsdm.Model(revisited(12, 4), "warmth", visits="plot", detection="effort")
    rng = np.random.default_rng(2)
    coef, detection, loadings = (rng.normal(size=(4, columns)) for columns in (2, 2, 1))
    peer = occupancy.PeerFit(coef[None], detection[None], loadings[None], np.empty(0), 1.0)

    grid, step = np.linspace(-8, 8, 801, retstep=True)
    seen, chance = model.all_rows.y.to_numpy(), expit(model.detection.design.matrix @ detection.T)
    expected = []
    for unit, terms in enumerate(model.design.matrix):
        rows = model.observations.unit == unit
        records = np.where(seen[rows], chance[rows], 1 - chance[rows]).prod(axis=0)
        occupied = expit(coef @ terms + np.outer(grid, loadings))
        cells = occupied * records + (1 - occupied) * ~seen[rows].any(axis=0)
        expected.append(np.log(cells.prod(axis=1) @ stats.norm.pdf(grid) * step))
    assert occupancy.peer_scores(peer, model) == pytest.approx(expected, abs=0.02)
