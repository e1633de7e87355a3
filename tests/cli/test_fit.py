import errno
import signal
import socket
import subprocess
import sys
import time

import geopandas as gpd
import networkx as nx
import pandas as pd
import pytest

import jsdm
from jsdm.cli import cluster, outputs
from jsdm.cli.main import COMMANDS, main
from jsdm.fitting.run import fit_model
from tests.tiny_runs import SHORT, TREE, assert_same_run, tiny_community, tiny_model

pytestmark = pytest.mark.filterwarnings("ignore:Sites with no species")

FIT = "fit y.csv --sites sites.csv --traits traits.csv --formula Temp+Habitat --out out"
LENGTH = "--trait-formula log(Mass) --warmup 12 --thin 2 --chains 3 --seed 7 --draws"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    community = tiny_community()
    community.y.to_csv("y.csv")
    community.sites.to_csv("sites.csv")
    community.traits.to_csv("traits.csv")
    (tmp_path / "tree.nwk").write_text(TREE)


@pytest.fixture
def no_pictures(monkeypatch):
    """Figures are slow, and the demo's test draws them."""
    monkeypatch.setattr(outputs, "save_figures", lambda *_: [])
    monkeypatch.setattr(outputs, "write_report", lambda _, path: path.touch() or path)


def run(command):
    return main(command.split())


def saved():
    return jsdm.load("out/fit.nc")


def unbroken(draws):
    return fit_model(tiny_model(), draws=draws, **SHORT)


def test_fit_gives_the_draws_of_the_library_and_their_tables(no_pictures, tmp_path, capsys):
    assert run(f"{FIT} {LENGTH} 20 --coordinates x,y --crs EPSG:3035") == 0
    fit, printed = saved(), capsys.readouterr()
    assert_same_run(fit, unbroken(20))
    for name in ("correlation", "partial_correlation"):
        table = pd.read_csv(f"out/{name}.csv", index_col=0)
        pd.testing.assert_frame_equal(table, getattr(fit, name)(), check_names=False)
    assert set(nx.read_graphml("out/network.graphml")) == set("abcdef")
    factors = gpd.read_file("out/factors.gpkg")
    assert factors.crs == "EPSG:3035"
    assert list(factors["Site"]) == list(fit.model.community.y.index)
    assert not list((tmp_path / "out").glob("checkpoint*"))
    assert printed.out == ""
    assert "\nWarning: The chains have not converged" in printed.err
    assert "jsdm resume out --until converged" in printed.err
    assert ".py" not in printed.err


def test_a_study_design_from_flags_gets_files_for_each_level(no_pictures, tmp_path, capsys):
    tiny_community(counts=True).y.to_csv("y.csv")
    flags = (
        "--coordinates x,y --spatial Plot --temporal Year --tree tree.nwk --offset log(Effort) "
        "--family negative_binomial --family a=probit --prior SIS(alpha=2) --rows Temp<1.5"
    )
    assert run(f"{FIT} {LENGTH} 5 {flags}") == 0
    fit = saved()
    assert fit.model.responses.families == ("probit", *["negative_binomial"] * 5)
    assert fit.model.community.sites["Temp"].max() < 1.5
    assert {"phylogenetic_signal", "range", "dispersion"} <= set(fit.posterior)
    for level in ("Plot", "Year", "site"):
        table = pd.read_csv(tmp_path / "out/levels" / level / "correlation.csv", index_col=0)
        pd.testing.assert_frame_equal(table, fit.correlation(level=level), check_names=False)
    assert "Note: Kept " in capsys.readouterr().err


def test_results_are_replaced_only_when_asked_and_strays_are_named(no_pictures, capsys):
    run(f"{FIT} {LENGTH} 4 --coordinates x,y")
    assert run(f"{FIT} {LENGTH} 5") == 2
    assert "--overwrite" in capsys.readouterr().err.splitlines()[-1]
    assert saved().settings["draws"] == 4
    assert run(f"{FIT} {LENGTH} 5 --overwrite") == 0
    assert saved().settings["draws"] == 5
    assert "not from this run, and were left alone: out/factors.gpkg" in capsys.readouterr().err


def test_the_fit_is_saved_before_any_figure_and_resume_writes_the_rest(
    no_pictures, tmp_path, capsys
):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device", "out/figures")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outputs, "save_figures", full_disk)
        assert run(f"{FIT} {LENGTH} 4") == 1
    message = capsys.readouterr().err.splitlines()[-1]
    assert message.startswith("Error: out/figures: No space left")
    assert message.endswith("jsdm resume out")
    assert_same_run(saved(), unbroken(4))
    assert run("resume out") == 0
    assert (tmp_path / "out/report.html").exists()
    assert not list((tmp_path / "out").glob(".*"))


def test_resume_extends_a_finished_run_only_when_asked(no_pictures, capsys):
    run(f"{FIT} {LENGTH} 4")
    assert run("resume out") == 0
    assert "has finished" in capsys.readouterr().err
    assert run("resume out/fit.nc --extend 3") == 0
    assert_same_run(saved(), unbroken(7))


@pytest.mark.filterwarnings("ignore::jsdm.ConvergenceWarning")
def test_resume_gives_a_run_that_ran_out_of_time_its_budget_again(no_pictures, capsys):
    assert run(f"{FIT} {LENGTH} 500 --until converged --max-minutes 1e-9") == 0
    assert "time budget" in capsys.readouterr().err
    assert run("resume out") == 0
    again = saved()
    assert again.settings["sweeps"] > 32
    assert_same_run(again.extend(40 - again.settings["draws"], progress=False), unbroken(40))


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize(("stop", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
@pytest.mark.thorough
def test_a_stopped_command_keeps_the_earlier_result_and_resumes(
    no_pictures, tmp_path, stop, status
):
    run(f"{FIT} {LENGTH} 2")
    program = (
        "import signal, sys; from jsdm.cli.main import main; from jsdm.fitting import driver;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "driver.SAVE_SECONDS = 0; sys.exit(main())"
    )
    words = f"{FIT} {LENGTH} 400 --overwrite --jobs 1".split()
    with subprocess.Popen([sys.executable, "-c", program, *words], stderr=subprocess.PIPE) as child:
        while child.poll() is None and not list(tmp_path.glob("out/*.chains/chain-*.npz")):
            time.sleep(0.005)
        child.send_signal(getattr(signal, stop))
        said = child.stderr.read().decode()
    assert child.returncode == status, said
    assert said.endswith("jsdm resume out\n") == (stop == "SIGINT")
    assert saved().settings["draws"] == 2
    assert run(f"{FIT} {LENGTH} 2") == 2
    assert run("resume out") == 0
    assert_same_run(saved(), unbroken(400))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit missing.csv", "missing.csv"),
        (f"{FIT} --formula Tmep", "Tmep"),
        (f"{FIT} --draws 0", "draws must be"),
        (f"{FIT} --out y.csv", "Cannot write in the folder y.csv: a file has that name"),
        (f"{FIT} --out y.csv/deeper", "Cannot write"),
        (f"{FIT} --level Polt", "Polt"),
        (f"{FIT} --space", "no coordinates"),
        (f"{FIT} --neighbours 5", "--spatial"),
        (f"{FIT} --family logit", "logit"),
        (f"{FIT} --family g=gaussian", "'g', which is not among the species"),
        (f"{FIT} --family probit --family gaussian", "Give one family"),
        (f"{FIT} --prior horseshoe", "SIS, MGP, CUSP"),
        (f"{FIT} --prior SIS(nu=3)", "no setting 'nu'"),
        (f"{FIT} --prior SIS(alpha=many)", "needs a number"),
        (f"{FIT} --preset book", "book"),
        (f"{FIT} --blank zero", "zero"),
        (f"{FIT} --tree tree.nwk --taxonomy Mass", "not both"),
        (f"{FIT} --scheduler scheduler.json", "--scheduler"),
        ("resume .", "holds no run"),
        ("resume nowhere", "no file nowhere"),
        ("resume y.csv", "not a jsdm fit file"),
        ("report y.csv", "not a jsdm fit file"),
        ("demo penguins", "simulated, finnish-birds"),
    ],
)
def test_bad_input_gets_one_message_and_status_2_and_leaves_no_file(
    command, message, tmp_path, capsys
):
    before = set(tmp_path.iterdir())
    assert run(command) == 2
    said = capsys.readouterr().err
    assert said.count("Error: ") == 1
    assert message in said.partition("Error: ")[2]
    assert "Sampling" not in said
    assert {path for path in tmp_path.rglob("*") if path.is_file()} == before


def test_a_scheduler_that_does_not_answer_is_bad_input(monkeypatch, capsys):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        assert run(f"{FIT} --scheduler tcp://127.0.0.1:{silent.getsockname()[1]}") == 2
    assert "Could not reach a dask scheduler" in capsys.readouterr().err


def test_report_writes_one_page_and_replaces_nothing_unasked(no_pictures, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "jsdm.report.html.write_report", lambda fit, path: path.write_text(repr(fit))
    )
    run(f"{FIT} {LENGTH} 4")
    assert run("report out") == 2
    assert run("report out/fit.nc --out out/fit.nc --overwrite") == 2
    assert run("report out --out pages/new.html") == 0
    assert (tmp_path / "pages/new.html").read_text() == repr(saved())


def test_help_lists_every_command_and_loads_no_heavy_library():
    program = "import sys; from jsdm.cli.main import main; main([]); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    words = set(done.stdout.split())
    assert set(COMMANDS) <= words
    assert not words & {"numba", "matplotlib", "xarray", "geopandas", "pandas"}


def test_version(capsys):
    assert run("--version") == 0
    assert capsys.readouterr().out == f"jsdm {jsdm.__version__}\n"
