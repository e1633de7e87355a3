"""The package installs, and its demo runs, away from the checkout."""

import ast
import os
import site
import subprocess
import sys
import tomllib
import venv
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
USERS_EXTRAS = ("rasters", "parquet", "cluster")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def declared(*extras):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    optional = (line for extra in extras for line in project["optional-dependencies"][extra])
    return [Requirement(line) for line in (*project["dependencies"], *optional)]


def test_every_imported_library_is_declared():
    names = {requirement.name for requirement in declared(*USERS_EXTRAS)}
    imported = set()
    for path in (ROOT / "jsdm").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    providers = packages_distributions()
    missing = [
        module
        for module in sorted(imported - sys.stdlib_module_names - {"jsdm"})
        if not names & set(map(canonicalize_name, providers.get(module, [module])))
    ]
    assert not missing


def test_every_library_that_users_get_has_a_lower_bound():
    for requirement in declared(*USERS_EXTRAS):
        assert {bound.operator for bound in requirement.specifier} & {">=", "=="}, requirement


def test_the_lock_holds_what_is_declared():
    lines = (ROOT / "requirements-dev.txt").read_text(encoding="utf-8").splitlines()
    locked = [Requirement(line) for line in lines if not line.startswith("#")]
    for wanted in declared(*USERS_EXTRAS, "test", "dev"):
        pins = (pin.version for r in locked if r.name == wanted.name for pin in r.specifier)
        assert wanted.name == "jsdm" or any(pin in wanted.specifier for pin in pins), (
            f"{wanted} is not in the lock: run .ci/lock"
        )


@pytest.mark.parametrize(
    ("system", "machine", "python", "expected"),
    [
        ("linux", "x86_64", "3.13", [">=2.0.2"]),
        ("linux", "aarch64", "3.11", [">=2.0.2"]),
        ("win32", "AMD64", "3.12", [">=2.0.2"]),
        ("darwin", "x86_64", "3.12", [">=2.0.2"]),
        ("darwin", "arm64", "3.13", ["==2.0.1"]),
        ("darwin", "arm64", "3.14", []),
        ("linux", "x86_64", "3.14", []),
        ("win32", "ARM64", "3.13", []),
    ],
)
def test_polyagamma_is_required_where_it_has_a_wheel(system, machine, python, expected):
    place = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    found = [r for r in declared() if r.name == "polyagamma" and r.marker.evaluate(place)]
    assert [str(requirement.specifier) for requirement in found] == expected


@pytest.mark.packaging
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_from_an_install(source, tmp_path):
    if source == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
        (package,) = tmp_path.glob("*.whl")
    else:
        package = f"git+{ROOT.as_uri()}"
    venv.create(tmp_path / "env")
    scripts = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    python = scripts / "python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", package)
    # Borrow the libraries. A path listed this way brings no editable install along.
    own = Path(run(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip())
    (own / "libraries.pth").write_text("\n".join(site.getsitepackages()), encoding="utf-8")
    assert str(own) in run(python, "-c", "import jsdm; print(jsdm.__file__)", cwd=tmp_path)

    printed = run(scripts / "jsdm", "demo", "--out", "demo", cwd=tmp_path)
    assert "simulated" in printed
    assert (tmp_path / "demo" / "report.html").stat().st_size > 100_000
