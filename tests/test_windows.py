"""Windows' rules, imposed on Linux."""

import errno
import io
import os
import shlex
import sys
from pathlib import Path, PureWindowsPath

import numpy as np
import psutil
import pytest

import jsdm
from jsdm.cli import outputs
from jsdm.cli.main import main
from jsdm.common.shell import shell_word
from jsdm.storage import arrays, atomic
from tests.fitting.test_checkpoint import crash_after
from tests.tiny_runs import SHORT, assert_same_run, tiny_community, tiny_model

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.ConvergenceWarning", "ignore::jsdm.Note")


def mapped_files():
    return {line.split(maxsplit=5)[-1] for line in Path("/proc/self/maps").read_text().splitlines()}


@pytest.fixture(autouse=True)
def small_arrays_are_mapped(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(arrays, "LARGE_BYTES", 500)
    monkeypatch.setattr(arrays, "_COPY_BYTES", 256)
    monkeypatch.setattr(atomic, "_PAUSES", (0, 0))
    monkeypatch.setattr(outputs, "save_figures", lambda *_: [])
    monkeypatch.setattr(outputs, "write_report", lambda _, path: path.touch() or path)


@pytest.fixture
def windows_files(monkeypatch):
    """A file that is open or mapped cannot be replaced, renamed or deleted."""
    if sys.platform == "win32":
        return
    if sys.platform != "linux":
        pytest.skip("reads Linux's list of mapped files")

    def guarded(call):
        def checked(*paths, **options):
            busy = mapped_files() | {file.path for file in psutil.Process().open_files()}
            for path in paths:
                if os.path.realpath(path) in busy:
                    raise PermissionError(errno.EACCES, "Access is denied", os.fspath(path))
            return call(*paths, **options)

        return checked

    for name in ("replace", "rename", "unlink", "remove"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))


@pytest.fixture(scope="module")
def unbroken():
    return tiny_model().fit(draws=14, **SHORT)


def test_a_loaded_fit_can_be_saved_over_and_deleted(windows_files, unbroken):
    first = tiny_model().fit(draws=10, **SHORT)
    first.save("fit.nc")
    loaded = jsdm.load("fit.nc")
    loaded.extend(4, progress=False).save("fit.nc", overwrite=True)
    assert_same_run(again := jsdm.load("fit.nc"), unbroken)
    os.unlink("fit.nc")
    assert_same_run(loaded, first)
    assert not os.listdir()
    base = again.posterior["coef"].values
    while isinstance(base.base, np.ndarray):
        base = base.base
    assert isinstance(base, np.memmap)


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's list of mapped files")
def test_elsewhere_a_fit_is_mapped_without_a_copy(unbroken):
    unbroken.save("fit.nc")
    loaded = jsdm.load("fit.nc")
    assert os.path.realpath("fit.nc") in mapped_files()
    assert os.listdir() == ["fit.nc"]
    assert_same_run(loaded, unbroken)


def test_a_checkpoint_that_holds_draws_resumes(windows_files, unbroken):
    first = tiny_model().fit(draws=10, **SHORT)
    crash_after(34, lambda: first.extend(4, checkpoint="run.nc", progress=False))
    assert_same_run(jsdm.resume("run.nc", progress=False), unbroken)
    assert os.listdir() == ["run.nc"]


def test_a_folder_is_extended_once_the_spreadsheet_is_closed(windows_files, unbroken, capsys):
    tiny_model().fit(draws=10, **SHORT).save("out/fit.nc")
    assert main(["resume", "out", "--extend", "2"]) == 0
    with open("out/coefficients.csv"):
        assert main(["resume", "out", "--extend", "2"]) == 1
    said = capsys.readouterr().err.splitlines()[-1]
    assert "coefficients.csv" in said and "close it" in said and said.endswith("jsdm resume out")
    assert main(["resume", "out"]) == 0
    assert_same_run(jsdm.load("out/fit.nc"), unbroken)
    assert not list(Path("out").glob(".unfinished*"))


def test_a_file_that_is_held_for_a_moment_is_waited_for(windows_files, monkeypatch):
    Path("table.csv").write_text("old")
    with open("table.csv") as scanner:
        with pytest.raises(PermissionError, match="close it"), atomic.replacing("table.csv") as new:
            new.write_text("lost")
        monkeypatch.setattr(atomic.time, "sleep", lambda _: scanner.close())
        with atomic.replacing("table.csv") as new:
            new.write_text("new")
    assert os.listdir() == ["table.csv"]
    assert Path("table.csv").read_text() == "new"


def test_redirected_output_takes_names_that_cp1252_lacks(monkeypatch):
    community = tiny_community()
    community.y.to_csv("y.csv")
    community.sites.rename(columns={"Temp": "Wilgotność"}).to_csv("sites.csv")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    assert main(["check", "y.csv", "--sites", "sites.csv", "--formula", "Wilgotność"]) == 0
    assert rb"Wilgotno\u015b\u0107" in sys.stdout.buffer.getvalue()


@pytest.mark.parametrize(
    ("path", "word"),
    [
        (r"C:\Users\Åsa\out", r"C:\Users\Åsa\out"),
        (r"C:\My data\O'Neil", '"C:\\My data\\O\'Neil"'),
        ("a&b", '"a&b"'),
    ],
)
def test_hints_are_quoted_for_cmd(monkeypatch, path, word):
    monkeypatch.setattr(sys, "platform", "win32")
    assert shell_word(PureWindowsPath(path)) == word


@pytest.mark.skipif(sys.platform == "win32", reason="quotes for other shells")
def test_hints_are_one_word_in_a_posix_shell():
    for path in ("out", "my data", "O'Neil", 'a"b', "a\\b", "~x"):
        assert shlex.split(shell_word(path)) == [path]
    assert [shell_word(path) for path in ("$HOME", "-x")] == ["'$HOME'", "./-x"]
