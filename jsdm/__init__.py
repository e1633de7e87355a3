"""Joint species distribution models with trait-informed sparse factors.

The names in `__all__` are the public interface. They load on first use, so that importing is quick.
"""

from importlib import import_module
from typing import Any

from jsdm._version import __version__

_HOMES = {
    "errors": ("InputError", "Note", "ConvergenceWarning"),
    "community.community": ("Community",),
    "reading.read": ("read_community",),
    "model.priors": ("Prior", "SIS", "MGP", "CUSP"),
    "model.levels": ("Level",),
    "api.model": ("Model",),
    "api.fit": ("Fit",),
    "api.stored": ("load", "resume"),
    "api.validation": ("cross_validate", "RandomFolds", "GroupFolds", "SpatialBlocks"),
    "api.hmsc": ("read_hmsc", "read_hmsc_model", "compare", "export_hmsc"),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = ["__version__", "datasets", *_HOME_OF]


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("jsdm.datasets")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'jsdm' has no attribute {name!r}")
    return getattr(import_module(f"jsdm.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
