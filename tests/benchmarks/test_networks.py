import numpy as np
import pytest

from benchmarks import networks
from tests.made_up_fits import made_up_fit

pytestmark = pytest.mark.thorough


@pytest.mark.filterwarnings("ignore::jsdm.Note")
def test_the_simulated_presences_follow_the_truth():
    community, truth = networks.simulate("pichler-50", 0)
    upper = np.triu_indices(50, 1)
    assert np.corrcoef(community.y.corr().to_numpy()[upper], truth[upper])[0, 1] > 0.5


def test_links_that_are_truly_zero_or_of_the_wrong_sign_are_false():
    truth = np.eye(12)
    truth[0, 4] = truth[4, 0] = truth[2, 3] = truth[3, 2] = 0.5
    truth[1, 5] = truth[5, 1] = -0.5
    scores = networks.score(made_up_fit(), truth)
    for rule in ("supported", "residual", "partial"):
        assert (scores[f"{rule} found"], scores[f"{rule} false"]) == pytest.approx((1 / 3, 8 / 9))


def test_a_part_of_the_benchmark_leaves_the_docs_alone(tmp_path, capsys):
    words = [
        "--only",
        "nothing",
        "--presets",
        "sparse",
        "--no-hmsc",
        "--scale",
        "0.01",
        "--sweeps",
        "30",
    ]
    networks.main([*words, "--out", str(tmp_path), "--page", str(tmp_path / "absent.md")])
    assert "| nothing | sparse | 1 |" in capsys.readouterr().out
