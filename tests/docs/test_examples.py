"""Every public call has a docstring with its parameters, its result and an example that runs.

An example may use `jsdm`, `pd`, and the simulated `community` with a `model` and its `fit`.
"""

import doctest
import inspect
import re
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import jsdm
from jsdm.analysis.summaries.factors import Factors
from jsdm.api.hmsc import Comparison
from jsdm.plots.front import Plots


def methods(owner):
    for name, member in inspect.getmembers(owner, inspect.isfunction):
        if name[0] != "_" and ":meta private:" not in (member.__doc__ or ""):
            yield f"{owner.__name__}.{name}", member


NAMED = {name: getattr(jsdm, name) for name in jsdm.__all__}
NAMED |= {f"datasets.{name}": getattr(jsdm.datasets, name) for name in jsdm.datasets.__all__}
CALLS = {
    name: call
    for name, call in NAMED.items()
    if callable(call) and not (inspect.isclass(call) and issubclass(call, Exception))
}
for owner in (jsdm.Community, jsdm.Model, jsdm.Fit, jsdm.Prior, Plots, Factors, Comparison):
    CALLS |= methods(owner)
#: The class's own example shows these.
SHOWN_BY_THEIR_CLASS = {name for name, _ in methods(jsdm.Prior)}
#: jsdm makes these, and users don't.
MADE_FOR_USERS = {"Fit"}


def section(call, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n-+\n|\Z)", inspect.getdoc(call), re.M | re.S)
    return found[1] if found else ""


@pytest.mark.parametrize("name", sorted(CALLS.keys() - MADE_FOR_USERS))
def test_the_docstring_has_every_parameter_and_the_result(name):
    call = CALLS[name]
    signature = inspect.signature(call)
    heads = re.findall(r"^\S.*", section(call, "Parameters"), re.M)
    documented = sorted(word for head in heads for word in re.findall(r"\w+", head))
    assert documented == sorted(signature.parameters.keys() - {"self", "result"})
    if not inspect.isclass(call) and signature.return_annotation not in (None, "None"):
        kind = re.match(r"(?:\w+\.)?(\w+)\n    \S", section(call, "Returns"))
        assert kind and kind[1] in str(signature.return_annotation)


class OnlyWhatIsShown(doctest.OutputChecker):
    """An example that shows no output need only run."""

    def check_output(self, want, got, optionflags):
        return not want or super().check_output(want, got, optionflags)


@pytest.fixture(scope="module")
def names():
    community = jsdm.datasets.simulated()
    model = jsdm.Model(community, "Habitat + Temperature + Moisture", "Guild + log(Mass)")
    fit = model.fit(seed=1, progress=False)
    return {"jsdm": jsdm, "pd": pd, "community": community, "model": model, "fit": fit}


@pytest.mark.manual
@pytest.mark.filterwarnings("ignore::jsdm.Note", "ignore::jsdm.ConvergenceWarning")
@pytest.mark.parametrize("name", sorted(CALLS.keys() - SHOWN_BY_THEIR_CLASS))
def test_the_example_runs(name, names, request, tmp_path, monkeypatch):
    if re.match("datasets.(?!simulated)", name):
        request.getfixturevalue("data_dir")
    shutil.copy(Path(__file__).parents[1] / "storage/hmsc/plain.rds", tmp_path / "hmsc.rds")
    monkeypatch.chdir(tmp_path)
    text = section(CALLS[name], "Examples")
    test = doctest.DocTestParser().get_doctest(text, dict(names), name, None, 0)
    failed, tried = doctest.DocTestRunner(OnlyWhatIsShown(), verbose=False).run(test)
    plt.close("all")
    assert tried and not failed and "SKIP" not in text
