"""What jsdm needs of numba beyond its stable interface, checked before any of it is used."""

from pkgutil import resolve_name

import numba

#: Names that are imported, overridden or replaced. An override of a name that is gone would
#: otherwise do nothing, and say nothing.
PRIVATE_NAMES = (
    "llvmlite.binding:Linkage.linkonce_odr",
    "numba.core.cgutils:get_item_pointer",
    "numba.core.cgutils:get_or_insert_function",
    "numba.core.cgutils:unpack_tuple",
    "numba.core.codegen:CPUCodeLibrary._optimize_final_module",
    "numba.core.compiler:CompilerBase.define_pipelines",
    "numba.core.compiler:DefaultPassBuilder.define_nopython_pipeline",
    "numba.core.compiler_machinery:register_pass",
    "numba.core.cpu:CPUTargetOptions._nrt",
    "numba.core.cpu:CPUTargetOptions.no_cfunc_wrapper",
    "numba.core.cpu:CPUTargetOptions.no_cpython_wrapper",
    "numba.core.cpu:CPUTargetOptions.no_rewrites",
    "numba.core.datamodel:default_manager",
    "numba.core.event:install_listener",
    "numba.core.lowering:Lower.pre_lower",
    "numba.core.typed_passes:NativeLowering.lowering_class",
    "numba.core.typing.templates:AttributeTemplate",
)
#: The members of an array as a kernel sees it, in the order that `array_groups` writes them.
ARRAY_LAYOUT = ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")


class UnsupportedNumba(ImportError):
    """The installed numba differs from those that jsdm was written for."""

    def __str__(self) -> str:
        return (
            f"jsdm cannot run on numba {numba.__version__}: {self.args[0]}. "
            "Install jsdm again with pip, which chooses a version of numba that works."
        )


def check_insides() -> None:
    """Raise `UnsupportedNumba` if a private name is gone, or if arrays are laid out otherwise."""
    if gone := [name.replace(":", ".") for name in PRIVATE_NAMES if not _exists(name)]:
        raise UnsupportedNumba(f"it lacks {', '.join(gone)}")
    model = resolve_name("numba.core.datamodel:default_manager")[numba.float64[:]]
    if getattr(model, "_fields", None) != ARRAY_LAYOUT:
        raise UnsupportedNumba("it lays out arrays in another way")


def _exists(name: str) -> bool:
    try:
        resolve_name(name)
    except (ImportError, AttributeError):
        return False
    return True
