"""The API reference covers every public name, and the manual's pages can all be reached."""

import inspect
import re
from pathlib import Path

import pytest

import jsdm
from jsdm.plots.front import Plots

DOCS = Path(__file__).parents[2] / "docs"
REFERENCE = (DOCS / "api.md").read_text(encoding="utf-8")
OWNERS = {
    "jsdm": jsdm,
    "jsdm.datasets": jsdm.datasets,
    "community": jsdm.Community,
    "model": jsdm.Model,
    "fit": jsdm.Fit,
    "fit.plot": Plots,
}
INTERNAL = {"take", "record", "from_record", "relatedness", "all_rows"}
INTERNAL |= {"needs_coordinates", "surface_bounds", "special_parts", "regressors"}
ENTRIES = re.findall(r"^\| `([\w.]+)\.(\w+)(?:\((.*?)\))?` \|", REFERENCE, re.MULTILINE)


@pytest.mark.parametrize("prefix", OWNERS)
def test_every_public_name_has_an_entry(prefix):
    owner = OWNERS[prefix]
    names = getattr(owner, "__all__", None) or [name for name in dir(owner) if name[0] != "_"]
    public = {name for name in set(names) - INTERNAL if f"{prefix}.{name}" not in OWNERS}
    assert public == {name for where, name, _ in ENTRIES if where == prefix}


def test_every_documented_argument_exists():
    for prefix, name, arguments in ENTRIES:
        if arguments:
            documented = set(re.findall(r"(?:^|, )\**(\w+)", arguments))
            actual = inspect.signature(getattr(OWNERS[prefix], name)).parameters
            assert documented <= set(actual), f"{prefix}.{name}"


def test_the_index_links_to_every_page():
    linked = set(re.findall(r"\]\(([\w-]+\.md)\)", (DOCS / "index.md").read_text(encoding="utf-8")))
    assert linked == {page.name for page in DOCS.glob("*.md")} - {"index.md"}
