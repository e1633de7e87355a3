"""Response families. Each is one class in one file, and has one line in `FAMILIES`."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from jsdm.common.wording import nearest
from jsdm.errors import InputError
from jsdm.model.families import (
    binomial,
    copula,
    cover,
    gaussian,
    hurdle,
    hurdle_negative_binomial,
    lognormal_poisson,
    negative_binomial,
    ordinal,
    poisson,
    probit,
)
from jsdm.model.families.base import Family

FAMILIES: dict[str, type[Family]] = {
    "probit": probit.Probit,
    "gaussian": gaussian.Gaussian,
    "ordinal": ordinal.Ordinal,
    "copula": copula.Copula,
    "negative_binomial": negative_binomial.NegativeBinomial,
    "poisson": poisson.Poisson,
    "lognormal_poisson": lognormal_poisson.LognormalPoisson,
    "hurdle": hurdle.Hurdle,
    "hurdle_negative_binomial": hurdle_negative_binomial.HurdleNegativeBinomial,
    "cover": cover.Cover,
    "binomial": binomial.Binomial,
}


def find_family(name: object) -> type[Family]:
    """The family of this name."""
    if not isinstance(name, str) or name not in FAMILIES:
        close = nearest(str(name), FAMILIES)
        hint = f" Did you mean {close!r}?" if close else ""
        raise InputError(f"There is no family {name!r}.{hint} Choose from {', '.join(FAMILIES)}.")
    return FAMILIES[name]


def families_of(family: Any, species: pd.Index) -> tuple[str, ...]:
    """One family per species, from one name, a mapping by species, or a list in their order."""
    if isinstance(family, Mapping | pd.Series):
        given = {str(name): value for name, value in family.items()}
        names = [str(name) for name in species]
        if missing := [name for name in names if name not in given]:
            raise InputError(f"family= gives no family for {', '.join(missing[:10])}. Add them.")
        chosen = [given[name] for name in names]
    elif isinstance(family, Iterable) and not isinstance(family, str):
        chosen = list(family)
    else:
        chosen = [family] * len(species)
    if len(chosen) != len(species):
        raise InputError(f"family= lists {len(chosen)} families for {len(species)} species.")
    for name in chosen:
        find_family(name)
    return tuple(str(name) for name in chosen)
