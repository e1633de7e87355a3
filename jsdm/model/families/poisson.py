"""Poisson counts, as a negative binomial of so large a size that it hardly differs."""

from jsdm.model import presets
from jsdm.model.families.negative_binomial import NegativeBinomial


class Poisson(NegativeBinomial):
    wording = "Poisson counts with a log link"
    parameters = ()
    fixed_size = presets.POISSON_SIZE
    in_hmsc = "poisson"
    unlike_hmsc = ""
