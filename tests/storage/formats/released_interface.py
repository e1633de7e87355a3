"""The calls, attributes and flags that users' programs rely on.

Run this file with a release installed, to write `interface.json` in that release's folder.
"""

import inspect
import json
import warnings
from pathlib import Path

from typer.main import get_command

import jsdm
from jsdm.cli.main import COMMANDS, _program
from tests.tiny_runs import tiny_model

#: Members that the reference leaves out, and so calls internal.
INTERNAL = {
    *("take", "record", "from_record", "offset_for", "relatedness", "responses", "states"),
    *("design", "trait_design", "sparsity_design", "coefficient_prior"),
    *dir(tuple),
    *dir(Exception),
}
_SHORT = {"draws": 15, "warmup": 20, "thin": 1, "chains": 2, "seed": 1, "progress": False}


def objects():
    """One of each thing that a program can hold."""
    model = tiny_model()
    fit = model.fit(**_SHORT)
    return {
        "jsdm": jsdm,
        "jsdm.datasets": jsdm.datasets,
        "community": model.community,
        "model": model,
        "fit": fit,
        "fit.plot": fit.plot,
        "fit.verdict()": fit.verdict(),
        "fit.representative()": fit.representative(),
        "fit.ordination()": fit.ordination(),
        "fit.waic()": fit.waic(),
        "fit.loo()": fit.loo(),
        "fit.predictive_check()": fit.predictive_check(replicates=5),
        "model.simulate()": model.simulate(seed=1),
        "jsdm.cross_validate()": jsdm.cross_validate(model, 2, **_SHORT),
        "jsdm.compare()": jsdm.compare(fit, fit, scores=False),
        "jsdm.datasets.simulated_truth()": jsdm.datasets.simulated_truth(),
        "jsdm.InputError()": jsdm.InputError("A problem."),
        "jsdm.Level()": jsdm.Level(),
        "jsdm.SIS()": jsdm.SIS(),
        "jsdm.MGP()": jsdm.MGP(),
        "jsdm.CUSP()": jsdm.CUSP(),
    }


def public_members():
    """Each member's parameters, or None for one that is not called."""
    members = {}
    for owner_name, owner in objects().items():
        if not type(owner).__module__.startswith("jsdm") and not inspect.ismodule(owner):
            continue
        names = getattr(owner, "__all__", None) or [n for n in dir(owner) if n[0] != "_"]
        for name in sorted(set(names) - INTERNAL):
            members[f"{owner_name}.{name}"] = _parameters(getattr(owner, name))
    return members


def _parameters(member):
    if not callable(member) or inspect.isclass(member) and issubclass(member, Exception):
        return None
    return {
        parameter.name: _described(parameter, place)
        for place, parameter in enumerate(inspect.signature(member).parameters.values())
    }


def _described(parameter, place):
    if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
        return "any more"
    where = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else f"position {place}"
    default = "required" if parameter.default is parameter.empty else repr(parameter.default)
    return f"{where}: {default}"


def command_line():
    """Each command's arguments by position and its flags by every spelling, with their defaults."""
    program = get_command(_program(COMMANDS))
    commands = {"jsdm": program} | {f"jsdm {n}": c for n, c in program.commands.items()}
    return {name: dict(_flags(command)) for name, command in commands.items()}


def _flags(command):
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    for parameter in command.params:
        default = "required" if parameter.required else str(parameter.default)
        if parameter in arguments:
            yield f"argument {arguments.index(parameter)}", f"value: {default}"
            continue
        kind = "switch" if parameter.is_flag else "values" if parameter.multiple else "value"
        for spelling in (*parameter.opts, *parameter.secondary_opts):
            yield spelling, f"{kind}: {default}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    path = Path(__file__).with_name(jsdm.__version__) / "interface.json"
    interface = {"python": public_members(), "command line": command_line()}
    path.write_text(json.dumps(interface, indent=1) + "\n", encoding="utf-8")
