"""Nothing that a release offered is lost. Additions need no change here."""

import json
from pathlib import Path

import pytest

from tests.made_up_fits import made_up_fit
from tests.storage.formats.released_interface import command_line, public_members

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RECORDS = sorted(Path(__file__).parent.glob("*/interface.json"))
#: A way of giving an argument, and the wider way that still takes it.
WIDER = {"keyword": "position", "value": "values"}
#: Defaults that became None, which stands for the old value unless a new argument is given.
STAND_INS = {"min_support": "keyword: 0.95", "threshold": "keyword: 0.025"}


def losses(then, now):
    """Say what would break a program that was written for `then`."""
    for name, parameters in then.items():
        if name not in now:
            yield f"{name} is gone"
        elif parameters is not None and now[name] is None:
            yield f"{name} can no longer be called"
        elif parameters is not None:
            yield from (f"{name}: {loss}" for loss in _lost_parameters(parameters, now[name]))


def _lost_parameters(then, now):
    for name in then.keys() | now.keys():
        if name not in now:
            yield f"{name} is gone"
        elif name not in then:
            if now[name].endswith(": required"):
                yield f"{name} is new and required"
        elif (then[name], now[name]) == (STAND_INS.get(name), "keyword: None"):
            continue
        elif not _still_takes(then[name], now[name]):
            yield f"{name} was '{then[name]}' and is '{now[name]}'"


def _still_takes(then, now):
    (old_way, _, old_default), (way, _, default) = then.partition(": "), now.partition(": ")
    same_way = way == old_way or way.split()[0] == WIDER.get(old_way)
    return same_way and old_default in (default, "required")


@pytest.mark.parametrize(
    ("part", "current"), [("python", public_members), ("command line", command_line)]
)
def test_every_released_call_attribute_and_flag_is_still_there(part, current):
    assert RECORDS
    now = current()
    for record in RECORDS:
        assert not list(losses(json.loads(record.read_text(encoding="utf-8"))[part], now))


def test_none_stands_for_the_released_defaults():
    fit = made_up_fit()
    assert fit.associations().equals(fit.associations(min_support=0.95))
    for kind in ("partial", "residual"):
        assert fit.network(kind).graph == fit.network(kind, threshold=0.025).graph


@pytest.mark.parametrize(
    ("now", "count"),
    [
        ({"f": {"a": "position 0: 1", "b": "position 1: 2", "c": "keyword: 3"}, "g": None}, 0),
        ({}, 1),
        ({"f": None}, 1),
        ({"f": {"a": "position 0: required"}}, 1),
        ({"f": {"a": "position 1: required", "b": "keyword: 2"}}, 1),
        ({"f": {"a": "keyword: required", "b": "keyword: 3"}}, 2),
        ({"f": {"a": "position 0: required", "b": "keyword: 2", "c": "keyword: required"}}, 1),
    ],
)
def test_losses_are_told_from_additions(now, count):
    then = {"f": {"a": "position 0: required", "b": "keyword: 2"}}
    assert len(list(losses(then, now))) == count
