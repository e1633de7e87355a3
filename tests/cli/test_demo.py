import re
import socket

import pytest

import jsdm
from jsdm.cli.main import main


def test_the_demo_runs_offline_writes_everything_and_finds_the_truth(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("used the network"))
    assert main(["demo", "--chains", "2", "--warmup", "300", "--draws", "150", "--thin", "2"]) == 0
    out, printed = tmp_path / "jsdm-demo", capsys.readouterr()
    assert {file.name for file in out.iterdir()} == {
        *("fit.nc", "coefficients.csv", "trait_effects.csv", "diagnostics.csv", "correlation.csv"),
        *("partial_correlation.csv", "network.graphml", "factors.gpkg", "figures", "report.html"),
        *("supported_network.graphml", "matched_factors.csv", "matched_factors.gpkg"),
        *("matched_loadings.csv", "sparsity_effects.csv"),
        *("associations.csv", "contrasts.csv", "explanatory_power.csv", "trait_share.csv"),
        "variance_partitioning.csv",
    }
    assert any((out / "figures").iterdir())
    assert "simulated" in (out / "report.html").read_text(encoding="utf-8")
    assert "simulated" in printed.err
    coefficients, correlations = map(float, re.findall(r"r = ([\d.]+)", printed.out))
    assert coefficients > 0.9
    assert correlations > 0.85


def test_the_bird_demo_fits_the_papers_model(data_dir, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("jsdm.cli.outputs.write_outputs", lambda *_: [])
    monkeypatch.setattr("jsdm.datasets.catalogue._download", lambda *_: pytest.fail("downloaded"))
    short = ["--chains", "1", "--warmup", "5", "--draws", "5", "--thin", "1"]
    assert main(["demo", "finnish-birds", "--out", str(tmp_path), *short]) == 0
    sizes = jsdm.load(tmp_path / "fit.nc").posterior.sizes
    assert (sizes["species"], sizes["term"], sizes["trait"]) == (50, 7, 10)
    assert "Lindström" in capsys.readouterr().err
