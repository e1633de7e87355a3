"""A folder's outputs come from one run, and a killed run leaves nothing behind for good."""

import subprocess
import sys
from pathlib import Path

import pytest

import jsdm
from jsdm.cli import outputs
from jsdm.cli.folder import RunFolder
from jsdm.cli.lock import writing_into
from jsdm.cli.main import main
from jsdm.storage import atomic
from tests.tiny_runs import tiny_community

pytestmark = pytest.mark.filterwarnings("ignore:Sites with no species")

DATA = "y.csv --sites sites.csv --out out"
FIT = f"fit {DATA} --warmup 4 --draws 4 --thin 1 --chains 2 --seed 1 --quiet --formula"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tiny_community().y.to_csv("y.csv")
    tiny_community().sites.to_csv("sites.csv")
    monkeypatch.setattr(outputs, "save_figures", lambda *_: [])
    monkeypatch.setattr(outputs, "write_report", name_the_terms)


def name_the_terms(result, path):
    path.write_text(" ".join(result.model.design.terms))
    return path


def run(command):
    return main(command.split())


def hidden():
    return sorted(path.as_posix() for path in Path("out").rglob(".*"))


def test_other_runs_are_refused_until_the_report_is_written(monkeypatch, capsys):
    others = [f"{FIT} Effort", f"{FIT} Effort --overwrite", "demo --out out --overwrite"]
    others += ["resume out", "resume out --extend 2", "report out --overwrite"]
    statuses = []

    def slow_report(result, path):
        monkeypatch.setattr(outputs, "write_report", name_the_terms)
        statuses.extend(run(command) for command in others)
        return name_the_terms(result, path)

    monkeypatch.setattr(outputs, "write_report", slow_report)
    assert run(f"{FIT} Temp") == 0
    assert statuses == [2] * len(others)
    assert capsys.readouterr().err.count("Another process is writing results in out") == len(others)
    assert "Temp" in jsdm.load("out/fit.nc").model.design.terms
    assert all("Temp" in Path("out", f).read_text() for f in ("coefficients.csv", "report.html"))
    assert run(f"{FIT} Effort --overwrite") == 0
    assert not hidden()


def test_results_that_came_while_the_data_were_read_are_not_replaced():
    late = RunFolder(Path("out"))
    late.claim(overwrite=False)
    assert not Path("out").exists()
    assert run(f"{FIT} Temp") == 0
    with pytest.raises(jsdm.InputError, match="already holds fit.nc"):
        late.complete(pytest.fail)


@pytest.mark.parametrize("name", ["cv", "export", "compare"])
def test_other_commands_share_a_folder_with_a_fit_but_not_with_themselves(name, capsys):
    arguments = "out out --out out" if name == "compare" else f"{DATA} --formula Temp"
    with writing_into(Path("out"), name):
        assert run(f"{FIT} Temp") == 0
        assert run(f"{name} {arguments} --overwrite") == 2
    assert "Another process" in capsys.readouterr().err


def test_a_run_cut_short_among_its_outputs_leaves_no_earlier_table_or_report(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    run(f"{FIT} Temp")
    with monkeypatch.context() as patch:
        patch.setattr(outputs, "write_outputs", interrupt)
        assert run(f"{FIT} Effort --overwrite") == 130
    assert sorted(path.name for path in Path("out").iterdir()) == ["checkpoint.nc", "fit.nc"]
    assert run("resume out") == 0
    assert "Effort" in Path("out/report.html").read_text()


def die_while_writing(*paths):
    program = (
        "import contextlib, os, sys, pathlib; from jsdm.storage.atomic import replacing\n"
        "from jsdm.cli.lock import writing_into\n"
        "with writing_into(pathlib.Path('out'), 'fit'), contextlib.ExitStack() as stack:\n"
        "    for path in sys.argv[1:]:\n"
        "        pathlib.Path(path).parent.mkdir(parents=True, exist_ok=True)\n"
        "        temporary = stack.enter_context(replacing(path))\n"
        "        temporary.touch(), pathlib.Path(f'{temporary}-journal').touch()\n"
        "    os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", program, *paths], check=True)


@pytest.mark.parametrize("machine", [atomic._MACHINE, "else"])
def test_resume_clears_what_a_killed_run_left_but_not_what_is_being_written(monkeypatch, machine):
    run(f"{FIT} Temp")
    die_while_writing("out/factors.gpkg", "out/figures/a-b.png", "out/levels/Plot/factors.gpkg")
    Path("out/.unfinished-0a1b2c3d-report.html").touch()
    assert len(hidden()) == 8
    monkeypatch.setattr(atomic, "_MACHINE", machine)
    with atomic.replacing("out/predictions.csv") as under_way:
        under_way.touch()
        assert run("resume out") == 0
        assert hidden() == [f"out/{under_way.name}"]


def test_writing_any_file_clears_the_attempts_of_dead_processes_only(monkeypatch):
    die_while_writing("map.gpkg", "old-map.gpkg")

    def left_after_writing():
        with atomic.replacing("map.gpkg") as temporary:
            temporary.touch()
        return sorted(leftover.target for leftover in atomic.unfinished_files(Path()))

    with monkeypatch.context() as patch:
        patch.setattr(atomic, "_MACHINE", "else")
        assert len(left_after_writing()) == 4
    with atomic.replacing("map.gpkg") as under_way:
        under_way.touch()
        assert left_after_writing() == ["map.gpkg"] + ["old-map.gpkg"] * 2
