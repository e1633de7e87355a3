import sys

import pytest

import jsdm
from jsdm.fitting import compiling
from jsdm.fitting.chains import make_chain, make_problem
from jsdm.fitting.settings import Settings
from jsdm.fitting.workers import ChainRecipe
from jsdm.numerics.compiler import ahead
from tests.tiny_runs import tiny_model

pytestmark = pytest.mark.thorough

SHORT = {"draws": 1, "warmup": 16, "thin": 1, "chains": 1, "seed": 1}


@pytest.fixture
def kernels(tmp_path, monkeypatch):
    """Six new kernels. Each notes the process that compiles it."""
    name = f"kernels_{tmp_path.name}"
    source = "import os\nfrom numba.extending import overload\n"
    source += "from jsdm.numerics.compiler.kernels import kernel\n"
    source += "def process(): ...\n@overload(process)\ndef _():\n    own = os.getpid()\n"
    source += "    return lambda: own\n"
    source += "".join(f"@kernel\ndef k{i}():\n    return process()\n" for i in range(6))
    (tmp_path / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    return [ahead.Version(f"{name}:k{i}", ()) for i in range(6)]


def test_another_process_takes_a_share(kernels):
    assert ahead.not_cached(kernels) == kernels
    heard = []
    ahead.compile_all(kernels, 2, heard.append)
    assert sorted(heard) == [1, 2, 3, 4, 5, 6]
    assert ahead.not_cached(kernels) == []
    assert len({version.kernel() for version in kernels}) == 2


def test_with_no_other_process_it_warns_and_compiles_alone(kernels, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    with pytest.warns(RuntimeWarning, match="fewer cores"):
        ahead.compile_all(kernels, 2, lambda done: None)
    assert ahead.not_cached(kernels) == []


@pytest.mark.parametrize("options", [{}, {"preset": "hmsc"}, {"smooth": True}])
def test_the_rehearsal_asks_for_what_a_real_chain_runs(options):
    model = jsdm.Model(jsdm.datasets.simulated(), "Moisture", **options)
    with pytest.warns(jsdm.ConvergenceWarning):
        settings = Settings.from_record(model.fit(**SHORT, progress=False).settings)
    problem = make_problem(model)
    chain = make_chain(problem, seed=1, index=0, warmup=16)
    chain.advance(24)
    ran = {f"{kernel.__module__}:{kernel.__name__}" for kernel, _ in chain.state._versions}
    assert {version.name for version in compiling.needed(ChainRecipe(problem, settings))} == ran


@pytest.mark.filterwarnings("ignore::jsdm.ConvergenceWarning")
def test_a_run_says_how_much_it_has_to_compile(kernels, monkeypatch, capsys):
    kernels[0].compile()
    monkeypatch.setattr(compiling, "needed", lambda recipe: kernels[:3])
    tiny_model().fit(**SHORT)
    assert "Compiling 2 of the 3 parts" in capsys.readouterr().err
    tiny_model().fit(**SHORT)
    assert "Compiling" not in capsys.readouterr().err
