"""All that touches the insides of numba and LLVM. `docs/compiler.md` explains it."""

from jsdm.numerics.compiler.insides import check_insides

check_insides()
