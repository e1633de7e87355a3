"""Numba's passes, with two changes: code is kept small, and a kernel keeps what it calls."""

from typing import Any

from llvmlite.binding import Linkage
from numba.core import compiler, lowering, typed_passes
from numba.core.compiler_machinery import register_pass

from jsdm.numerics.compiler.insides import UnsupportedNumba


class _CompactLower(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")
        self.library.jsdm_changes_made = bool(self.flags.no_cpython_wrapper)
        if not self.flags.no_cpython_wrapper:
            _keep_callees_private(self.library, self.fndesc.unique_name)


def _keep_callees_private(library: Any, owner: str) -> None:
    """Make a kernel run its own copies of what it calls.

    Otherwise it runs whichever copy was loaded first. Copies can round differently, and a seed
    would give other draws just after compiling than from the cache.
    """
    optimise = library._optimize_final_module

    def privately() -> None:
        for function in library._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
                # The loader would offer even a private function to others that ask for its name.
                function.name = f"{function.name}.{owner}"
        optimise()
        library.jsdm_changes_made = True

    library._optimize_final_module = privately


@register_pass(mutates_CFG=True, analysis_only=False)
class _CompactLowering(typed_passes.NativeLowering):
    _name = "jsdm_compact_lowering"
    lowering_class = _CompactLower

    def run_pass(self, state: Any) -> Any:
        changed = super().run_pass(state)
        if not getattr(state.library, "jsdm_changes_made", False):
            raise UnsupportedNumba("it no longer calls pre_lower or _optimize_final_module")
        return changed


class Compact(compiler.CompilerBase):
    """Numba's usual passes, without unrolled copies of each loop.

    Long loops are written in lanes and the others are short, so this compiles and runs faster.
    """

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        if not any(step is typed_passes.NativeLowering for step, _ in pipeline.passes):
            raise UnsupportedNumba("NativeLowering is not among its passes")
        pipeline.passes = [
            (_CompactLowering if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]
