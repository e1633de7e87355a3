"""The simulated community that comes with jsdm."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from jsdm.community.community import Community
from jsdm.datasets.catalogue import bundled
from jsdm.reading.read import read_community


class Truth(NamedTuple):
    """The values that the simulated community was drawn from."""

    #: Species by term, on the standardised design of Habitat + Temperature + Moisture.
    coefficients: pd.DataFrame
    #: Species by factor.
    loadings: pd.DataFrame
    #: Sites by factor.
    factors: pd.DataFrame
    #: Species by species: the residual correlation.
    correlation: pd.DataFrame


def simulated() -> Community:
    """A simulated community: the presence of 24 species at 200 sites. None of it is real.

    Returns
    -------
    Community
        Sites have Habitat, Temperature, Moisture and coordinates. Species have Guild and Mass.

    Examples
    --------
    >>> jsdm.datasets.simulated().y.shape
    (200, 24)
    """
    folder = bundled("simulated")
    community = read_community(
        folder / "occurrences.csv", folder / "sites.csv", folder / "traits.csv", ("x", "y")
    )
    community.notes = ("These data are simulated: no site or species is real.", *community.notes)
    return community


def simulated_truth() -> Truth:
    """The values from which `simulated` was drawn.

    Returns
    -------
    Truth
        Tables of the true `coefficients` (on the standardised design), `loadings`, `factors` and
        residual `correlation`.

    Examples
    --------
    >>> jsdm.datasets.simulated_truth().loadings.shape
    (24, 3)
    """
    coefficients, loadings, factors = (
        pd.read_csv(bundled(f"simulated/true_{name}.csv"), index_col=0)
        for name in ("coefficients", "loadings", "factors")
    )
    covariance = loadings @ loadings.T + np.eye(len(loadings))
    deviation = np.sqrt(np.diag(covariance))
    return Truth(coefficients, loadings, factors, covariance / np.outer(deviation, deviation))
