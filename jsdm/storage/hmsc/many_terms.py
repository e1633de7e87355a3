"""Hmsc's XSelect and XRRR, as `select=` and `reduce=`."""

from __future__ import annotations

import numpy as np
import pandas as pd

from jsdm.errors import InputError
from jsdm.formula.syntax import quote
from jsdm.model.specification import Specification
from jsdm.reading.r_values import RValue
from jsdm.storage.hmsc.designs import Covariates
from jsdm.storage.hmsc.levels import spare_name
from jsdm.storage.hmsc.refusals import unrepresentable


def read_selection(hmsc: RValue, sites: Covariates) -> dict[str, float]:
    """For each of Hmsc's groups of covariates, one of its variables, and its chance."""
    design, chances = sites.design, {}
    sets = design.term_sets(range(1, len(design.terms))).values()
    for selected in hmsc["XSelect"]:
        basis = np.abs(sites.basis[:, selected["covGroup"].array().astype(int) - 1])
        terms = [k for k in np.flatnonzero((basis > 1e-7 * basis.max(axis=0)).any(axis=1)) if k]
        if terms not in sets or len(terms) != basis.shape[1]:
            feature = "a covGroup of XSelect that is not all the terms of one variable"
            raise InputError(unrepresentable(feature))
        chances[design.variables[terms[0]][0]] = float(selected["q"].array()[0])
    return chances


def add_reduced(hmsc: RValue, sites: pd.DataFrame, covariates: tuple[str, ...]) -> str | None:
    """Add the columns of XRRR to the sites, and give them as a formula."""
    names: list[str] = []
    for label, values in zip(hmsc["XRRR"].labels(1), hmsc["XRRR"].array().T, strict=True):
        names.append(spare_name(label.replace("`", ""), [*covariates, *names]))
        sites[names[-1]] = values
    return " + ".join(map(quote, names)) or None


class Gradients:
    """Carries a draw's coefficients, whose last rows are for any gradients, onto our design."""

    def __init__(self, hmsc: RValue, model: Specification, basis: np.ndarray) -> None:
        """Hmsc's matrix X is our terms that are not reduced, times `basis`."""
        self._plain = np.zeros((len(model.design.terms), basis.shape[1]))
        self._reduction = reduction = model.reduction
        self._plain[
            np.delete(np.arange(len(self._plain)), reduction.terms if reduction else [])
        ] = basis
        self._centres = np.zeros(self._plain.shape)
        self._centres[0] = hmsc["XScalePar"].array()[0]
        if reduction is not None:
            scaled = hmsc["XRRRScaled"].array()
            self._reduced = np.zeros((len(self._plain), scaled.shape[1]))
            self._reduced[0] = scaled.mean(axis=0)
            self._reduced[reduction.terms] = np.diag(scaled.std(axis=0, ddof=1))
            # Hmsc saves gradient k as if it had the centre and scale of covariate k.
            self._shift, self._scale = hmsc["XRRRScalePar"].array()[:, : reduction.count]

    def bases(self, draw: RValue) -> tuple[np.ndarray, np.ndarray]:
        """The map for Beta and Gamma, and that for V, which Hmsc saves centred."""
        whole, centred = self._plain, self._plain - self._centres
        if self._reduction is None:
            return whole, centred
        gradients = self._reduced @ draw["wRRR"].array().T * self._scale
        whole = np.hstack([whole, gradients])
        whole[0, -len(self._shift) :] += self._shift
        return whole, np.hstack([centred, gradients])
