"""How the predicted communities differ between sites: turnover, and regions of common profile."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster import vq

from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.expectations import marginal
from jsdm.analysis.prediction.predict import predict_rows, predictor_for, row_blocks
from jsdm.analysis.prediction.request import make_query
from jsdm.analysis.prediction.sites import Rows, rows_at
from jsdm.common.arguments import whole_number
from jsdm.common.limits import check_memory
from jsdm.common.wording import counted
from jsdm.errors import InputError, note

PARTS = ("sorensen", "turnover", "nestedness")
_STARTS = 20
_MOST_CLUSTERED_CELLS = 1_000_000
_DRAWS = 100


def turnover(result: Result, sites: Any = None) -> pd.DataFrame:
    """Sørensen's dissimilarity of the expected numbers of species, in Baselga's (2010) parts."""
    rows = rows_at(result.model, sites)
    check_memory(64 * len(rows) ** 2, f"The turnover between {len(rows):,} sites")
    presence = _presence(result, rows, _can_be_absent(result))
    richness, shared = presence.sum(axis=1), presence @ presence.T
    with np.errstate(invalid="ignore"):
        sorensen = 1 - 2 * shared / np.add.outer(richness, richness)
        replaced = 1 - shared / np.minimum.outer(richness, richness)
    for part in (sorensen, replaced):
        np.fill_diagonal(part, 0)
    values = np.hstack([sorensen, replaced, sorensen - replaced]).clip(0, 1)
    return pd.DataFrame(values, rows.labels, pd.MultiIndex.from_product([PARTS, rows.labels]))


def regions(result: Result, k: int, sites: Any = None) -> pd.DataFrame:
    """Sites in `k` groups by their probabilities of presence, and how sure each one's group is."""
    k, rows, species = whole_number("k", k), rows_at(result.model, sites), _can_be_absent(result)
    presence = _presence(result, rows, species)
    profiles = _profiles(presence, k)
    own = _nearest(presence, profiles)
    predictor, agreeing = predictor_for(result, _DRAWS), np.empty(len(rows))
    for part in row_blocks(predictor, rows.usable):
        draws = marginal(predictor, rows[part], "presence")[:, species].mT
        agreeing[part] = (_nearest(draws, profiles) == own[part]).mean(axis=0)
    ranks = np.argsort(np.argsort(-np.bincount(own), kind="stable"))
    return pd.DataFrame({"region": ranks[own] + 1, "probability": agreeing}, rows.labels)


def _can_be_absent(result: Result) -> np.ndarray:
    species = result.model.responses.layout.by_species(lambda family: family.has_presence)
    if not species.any():
        raise InputError("Comparing communities needs species that can be absent, and none can.")
    if not species.all():
        note(f"Left out {counted(int((~species).sum()), 'response')} that cannot be absent.")
    return species


def _presence(result: Result, rows: Rows, species: np.ndarray) -> np.ndarray:
    check_memory(24 * len(rows) * len(species), f"Comparing {len(rows):,} sites")
    query = make_query(result.model, kind="presence")
    return predict_rows(predictor_for(result, None), query, rows).to_numpy()[:, species]


def _profiles(presence: np.ndarray, k: int) -> np.ndarray:
    """The centres of the best of several runs of k-means, on a sample if the sites are many."""
    rng = np.random.default_rng(0)
    most = max(_MOST_CLUSTERED_CELLS // presence.shape[1], 50 * k)
    sample = presence if len(presence) <= most else rng.choice(presence, most, replace=False)
    if (distinct := len(np.unique(sample.round(9), axis=0))) < k:
        raise InputError(
            f"k={k}: the model predicts only {counted(distinct, 'different profile')} at these "
            "sites. Ask for fewer regions, or fit covariates or a spatial level."
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")  # That run will lose.
        runs = [vq.kmeans2(sample, k, 30, minit="++", seed=rng)[0] for _ in range(_STARTS)]
    return np.asarray(min(runs, key=lambda centres: np.square(vq.vq(sample, centres)[1]).sum()))


def _nearest(presence: np.ndarray, profiles: np.ndarray) -> np.ndarray:
    return np.argmax(2 * presence @ profiles.T - np.square(profiles).sum(axis=1), axis=-1)
