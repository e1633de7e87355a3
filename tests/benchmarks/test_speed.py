"""The speed benchmark's arithmetic and files. Nothing here is timed."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.marked import replace_marked
from benchmarks.speed import efficiency
from benchmarks.speed.tables import all_tables

ROOT = Path(__file__).parents[2]


def run(seconds, sweeps, ess):
    sizes = {"median": ess, "low": ess / 10}
    measured = {"seconds": seconds, "sweeps": sweeps, "shape": [137, 50], "factors": 4}
    return measured | {"megabytes": None, "ess": {"coef": sizes, "correlation": sizes}}


def test_ratios_are_set_against_their_targets():
    runs = {
        "birds/hmsc": run(10, 2000, 100),
        "birds/plain": run(1, 6000, 0),
        "birds/default": run(2, 1000, 160),
        "birds/hpc": {"skipped": "needs a Python"},
    }
    tables = all_tables({"runs": runs, "machine": {"birds": "a laptop"}})
    rows = {line.split(" | ")[0]: line for line in tables["targets"].splitlines()}

    def row(ending):
        (line,) = (line for title, line in rows.items() if title.endswith(ending))
        return line.removesuffix(" |").split(" | ")[1:]

    assert row("birds, over Hmsc")[:3] == ["≥ 25 x", "30.0 x", "yes"]
    assert row("birds, over Hmsc")[3] == "0.167 and 5.00 ms; 2.50 x for default sweeps"
    assert row("default, median, birds, coefficients")[1:] == [
        "8.00 x",
        "**no**",
        "ESS 160 and 100",
    ]
    assert row("default, median, birds, correlations")[2] == "yes"
    assert row("percentile, birds, correlations")[3] == "ESS 16 and 10, rough"
    assert row("over Hmsc-HPC")[2] == "not measured"
    assert "needs a Python: birds/hpc" in tables["setting"]


def test_the_page_has_a_place_for_every_table(tmp_path):
    page = tmp_path / "speed.md"
    page.write_text((ROOT / "docs/speed.md").read_text(encoding="utf-8"), encoding="utf-8")
    names = all_tables({"runs": {}, "machine": {}})
    replace_marked(page, {name: f"new {name}" for name in names})
    for name in names:
        assert f"<!-- {name} -->\nnew {name}\n<!-- /{name} -->" in page.read_text(encoding="utf-8")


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


@pytest.mark.slow
def test_a_quick_run_measures_us_and_skips_an_absent_peer(tmp_path):
    command = [
        sys.executable,
        "-m",
        "benchmarks.speed",
        "large",
        "--quick",
        "--only",
        "hpc|25000x60/",
    ]
    command += ["--hmsc-hpc", str(tmp_path / "absent"), "--out", str(tmp_path / "out.json")]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    runs = json.loads((tmp_path / "out.json").read_text())["runs"]
    assert runs["25000x60/plain"]["sweeps"] > 0
    assert "Hmsc-HPC" in runs["25000x600/hpc"]["skipped"]
