"""How effective samples are counted."""

import numpy as np
import pytest

from benchmarks import efficiency

pytestmark = pytest.mark.thorough


def test_effective_samples_of_a_known_process(tmp_path):
    rng, state, count, phi = np.random.default_rng(0), np.zeros((20, 2)), 4000, 0.8
    with (tmp_path / "draws").open("wb") as file:
        for draw in range(count):
            state = phi * state + rng.normal(size=state.shape)
            efficiency.append_draw(file, state, rng.normal(size=(20, 1 + draw % 3)))
    sizes = efficiency.effective_samples([tmp_path / "draws"], 20, 2)["ess"]
    assert sizes["coef"]["median"] == pytest.approx(count * (1 - phi) / (1 + phi), rel=0.1)
    assert sizes["correlation"]["median"] == pytest.approx(count, rel=0.1)


def test_correlations_count_the_unit_noise(tmp_path):
    with (tmp_path / "draws").open("wb") as file:
        efficiency.append_draw(file, np.zeros((2, 1)), np.array([[1.0], [-2.0]]))
    _, correlations = efficiency.read_draws(tmp_path / "draws", 2, 1)
    assert correlations.item() == pytest.approx(-2 / np.sqrt(2 * 5))
