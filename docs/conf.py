"""The site's settings. Build it with `sphinx-build -W docs site`."""

import os
import sys
from pathlib import Path

import jsdm
from jsdm.datasets.catalogue import entries
from jsdm.report.methods import SOURCES

project = "jsdm"
release = jsdm.__version__
copyright = "the jsdm developers"

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
exclude_patterns = ["conf.py", "kernel.py"]
default_role = "literal"
smartquotes = False  # Quoted values are there to be copied.
myst_enable_extensions = ["dollarmath", "substitution"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

myst_substitutions = {
    "methods": "\n".join(f"- {reference}" for reference in sorted(SOURCES.values())),
    "data": "\n".join(f"- {one.title} {one.credit}" for one in entries().values() if one.url),
}

html_theme = "furo"
html_title = "jsdm"
html_copy_source = False
html_show_search_summary = False  # A page opened as a file may not read other files.
html_static_path, html_css_files = ["static"], ["site.css"]

nb_custom_formats = {".py": ("jupytext.reads", {"fmt": "py:percent"})}
nb_execution_mode = "cache"
nb_execution_in_temp = True
nb_execution_timeout = 1200
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_merge_streams = True
nb_output_stderr = "remove"  # The progress bars.
os.environ["PYTHONSTARTUP"] = str(Path(__file__).resolve().with_name("kernel.py"))


def _without_data() -> list[str]:
    """The tutorials whose data cannot be had here. They are shown without output."""
    missing = []
    for name in ("finnish_birds", "hubbard_brook"):
        try:
            getattr(jsdm.datasets, name)()
        except jsdm.InputError as error:
            print(f"Tutorials that use {name} are not run. {error}", file=sys.stderr)
            tutorials = Path(__file__).parent.glob("tutorials/*.py")
            missing += [path.name for path in tutorials if name in path.read_text("utf-8")]
    return missing


nb_execution_excludepatterns = _without_data()
