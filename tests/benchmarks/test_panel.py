"""The panel's arithmetic, and how it stops and goes on. Nothing here is timed."""

import sys

import pytest

from benchmarks import panel

pytestmark = pytest.mark.thorough


def measured(cpu, median, low):
    sizes = {"median": median, "low": low}
    run = {"cpu": cpu, "wall": cpu / 2, "megabytes": 500, "sweeps": 3000, "warmup": 100}
    return run | {"converged": True, "ess": {"coef": sizes, "correlation": sizes}}


def test_a_stopped_panel_goes_on_with_what_is_missing(monkeypatch, tmp_path, capsys):
    answers, asked = [measured(10, 1000, 200), None, measured(100, 500, 40)], []

    def measure(name, *_):
        asked.append(name)
        if (answer := answers.pop(0)) is None:
            raise KeyboardInterrupt
        return answer

    monkeypatch.setattr(panel, "measure_apart", measure)
    out = str(tmp_path / "panel.json")
    words = ["--designs", "1", "--seeds", "3", "--programs", "default", "Hmsc", "--out", out]
    monkeypatch.setattr(sys, "argv", ["panel", *words])
    assert panel.main() == 130
    assert "| 3 | converged | 3,000 | 10 | 500 |" in capsys.readouterr().out
    assert panel.main() == 0
    assert [name.split(", ")[2] for name in asked] == ["default", "Hmsc", "Hmsc"]
    assert "| Hmsc | 3,000 | 20 x (~50 x) |" in capsys.readouterr().out
