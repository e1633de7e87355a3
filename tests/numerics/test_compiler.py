"""What happens when numba's insides change, and when a kernel's sources do."""

import tomllib
from pathlib import Path
from pkgutil import resolve_name

import numba
import pytest
from numba.core import caching as numba_caching
from numba.core import codegen, compiler, datamodel, lowering, typed_passes
from packaging.requirements import Requirement

from jsdm.numerics.compiler import caching, insides, pipeline
from jsdm.numerics.compiler.insides import UnsupportedNumba, check_insides
from jsdm.numerics.compiler.kernels import sampler_kernel


def double(x):
    return 2 * x


@pytest.mark.parametrize("name", insides.PRIVATE_NAMES)
def test_a_private_name_that_is_gone_is_named(monkeypatch, name):
    module, _, path = name.partition(":")
    *owners, last = path.split(".")
    owner = resolve_name(f"{module}:{'.'.join(owners)}")
    if owners == ["Linkage"]:  # An enum's members cannot be deleted.
        owner, last = resolve_name(module), "Linkage"
    for holder in getattr(owner, "__mro__", [owner]):
        if last in vars(holder):
            monkeypatch.delattr(holder, last)
    with pytest.raises(UnsupportedNumba, match=f"numba {numba.__version__}: it lacks .*{path}"):
        check_insides()


def test_another_layout_of_arrays_is_refused(monkeypatch):
    model = datamodel.default_manager[numba.float64[:]]
    monkeypatch.setattr(model, "_fields", ("parent", "meminfo", *model._fields[2:]))
    with pytest.raises(UnsupportedNumba, match="lays out arrays"):
        check_insides()


def compile_compactly():
    return numba.njit(double, pipeline_class=pipeline.Compact)(2)


def test_a_hook_that_numba_stops_calling_is_an_error(monkeypatch):
    assert compile_compactly() == 4
    with monkeypatch.context() as patch:
        patch.setattr(pipeline._CompactLower, "pre_lower", lowering.Lower.pre_lower)
        with pytest.raises(UnsupportedNumba, match="no longer calls"):
            compile_compactly()

    finalize = codegen.CPUCodeLibrary.finalize

    def without_the_hook(library):
        vars(library).pop("_optimize_final_module", None)
        finalize(library)

    monkeypatch.setattr(codegen.CPUCodeLibrary, "finalize", without_the_hook)
    with pytest.raises(UnsupportedNumba, match="no longer calls"):
        compile_compactly()


def test_a_pipeline_without_the_pass_to_replace_is_an_error(monkeypatch):
    define = compiler.DefaultPassBuilder.define_nopython_pipeline

    def without_it(state):
        passes = define(state)
        passes.passes = [p for p in passes.passes if p[0] is not typed_passes.NativeLowering]
        return passes

    monkeypatch.setattr(compiler.DefaultPassBuilder, "define_nopython_pipeline", without_it)
    with pytest.raises(UnsupportedNumba, match="NativeLowering"):
        compile_compactly()


@pytest.mark.parametrize(
    ("owner", "name", "value", "reason"),
    [
        (numba_caching.IndexDataCacheFile, "__init__", lambda *_, **__: None, "out of date"),
        (numba_caching._CacheLocator, "ensure_cache_path", None, "NUMBA_CACHE_DIR"),
    ],
    ids=["the stamp is gone", "no folder is writable"],
)
def test_without_a_cache_to_trust_kernels_warn_and_work(monkeypatch, owner, name, value, reason):
    def refuse(_):
        raise PermissionError

    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", "", raising=False)
    monkeypatch.setattr(owner, name, value or refuse)
    caching._warn_once.cache_clear()
    with pytest.warns(RuntimeWarning, match=reason) as caught:
        compiled, _ = sampler_kernel(double), sampler_kernel(double)
    assert len(caught) == 1
    assert compiled(2) == 4
    assert compiled.stats.cache_path is None


def test_numba_drops_cached_code_when_the_digest_changes(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", "", raising=False)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    hits = []
    for digest in ("old", "old", "new"):
        monkeypatch.setattr(caching, "_digest", lambda _, digest=digest: digest)
        compiled = sampler_kernel(double)
        compiled(2)
        hits.append(len(compiled.stats.cache_hits))
    assert hits == [0, 1, 0]


@pytest.mark.parametrize(
    "statement",
    [
        "from jsdm.parts.near import f",
        "from jsdm.parts import (\n    other,  # a remark (in brackets)\n    near,\n)",
        "from jsdm.parts import other, \\\n    near as n",
        "import os, jsdm.parts.near as n",
        "from jsdm.parts.near import *",
        "from .parts import near",
        "from jsdm.package import f",
        "from jsdm import package",
        "def g():\n    if True:\n        from jsdm.parts.near import f",
    ],
)
def test_the_digest_follows_every_import(monkeypatch, tmp_path, statement):
    root = tmp_path / "jsdm"
    monkeypatch.setattr(caching, "_PACKAGE", root)

    def digest_with(files):
        for name, text in files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(text)
        caching._read.cache_clear()
        return caching._digest.__wrapped__(root / "kernel.py")

    first = digest_with(
        {
            "kernel.py": statement,
            "package/__init__.py": "from ..parts.near import f",
            "parts/near.py": "from jsdm.parts.far import f",
            "parts/far.py": "import jsdm.parts.near\nf = 1",
        }
    )
    assert digest_with({"parts/unused.py": "f = 3"}) == first
    assert digest_with({"parts/far.py": "import jsdm.parts.near\nf = 2"}) != first


def test_numba_has_a_ceiling_that_admits_the_version_under_test():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (allowed,) = [
        r.specifier for r in map(Requirement, project["dependencies"]) if r.name == "numba"
    ]
    assert numba.__version__ in allowed
    assert "0.999" not in allowed
