"""Predict and score the sites that a fit did not see, and pool such scores over folds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jsdm.analysis.assessment.metrics import abundance_scores, average, species_scores
from jsdm.analysis.assessment.plug_in import plug_in_score
from jsdm.analysis.assessment.scores import predictive_score
from jsdm.analysis.posterior.mixing import mixing
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.expectations import SEEN
from jsdm.analysis.prediction.predict import predict_rows, predictor_for
from jsdm.analysis.prediction.predictor import Predictor
from jsdm.analysis.prediction.request import Query, make_query
from jsdm.analysis.prediction.sites import Rows, conditions, held_out_rows
from jsdm.common.wording import counted
from jsdm.community.community import Community
from jsdm.model.observations import Observations
from jsdm.model.specification import Specification

#: The draws of each fold's fit that predict its held-out sites.
HELD_OUT_DRAWS = 400
_R_HAT_LIMIT = 1.1
_GIVEN = "conditional_"


@dataclass(frozen=True, eq=False)
class HeldOut:
    """One fold. `tables` are sites by species, under "mean", "presence" and their conditionals."""

    rows: Rows
    scores: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    unmixed: float  #: the share of coefficients whose chains disagree


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """Scores of held-out sites.

    Attributes
    ----------
    summary
        A row per score: its `mean`, `standard_error`, and how many sites or species it `covers`.
    sites
        Each held-out site's `fold`, `joint` predictive log-probability and `plug_in` score.
    species
        Each species' scores with the folds pooled, NaN where they are undefined.
    predictions, conditional_predictions
        Held-out means, sites by species: marginal, and given other species if that was asked for.
    folds
        Each fold's number of `sites`, `joint` score, and share of coefficients that are `unmixed`.
    conditions, seed
        Which effects the scores take as known, and the seed that repeats them.
    """

    summary: pd.DataFrame
    sites: pd.DataFrame
    species: pd.DataFrame
    predictions: pd.DataFrame
    conditional_predictions: pd.DataFrame | None
    folds: pd.DataFrame
    conditions: str
    seed: int

    @property
    def joint(self) -> float:
        """The mean over sites of the joint predictive log-probability. Higher is better."""
        return float(self.sites["joint"].mean())

    @property
    def auc(self) -> float:
        """The mean AUC of the species for which it is defined."""
        return float(self.species["auc"].mean())

    def __repr__(self) -> str:
        sites, folds = counted(len(self.sites), "site"), counted(len(self.folds), "fold")
        title = f"{sites} held out in {folds} (seed {self.seed})"
        table = self.summary.rename_axis(None).to_string(float_format="{:.3f}".format)
        return "\n".join([title, table, self.conditions])


def score_held_out(result: Result, unseen: Community, species_fold: np.ndarray | None) -> HeldOut:
    """Score a fit on other sites. Each fold of species is also predicted given all the others."""
    model, predictor = result.model, predictor_for(result, HELD_OUT_DRAWS)
    observed = Observations(unseen, model.observations.visits)
    rows, values = held_out_rows(model, observed), model.responses.encode(observed.units.y)
    scores = {
        "joint": predictive_score(predictor, rows, values),
        "plug_in": plug_in_score(predictor, rows, values),
    }
    tables = {}
    queries = {"mean": make_query(model)}
    if model.detection is not None or not model.responses.layout.only_presence:
        queries["presence"] = replace(make_query(model, kind="presence"), kind=SEEN)
    for kind, query in queries.items():
        tables[kind] = predict_rows(predictor, query, rows)
        if species_fold is not None:
            tables[_GIVEN + kind] = _given_others(predictor, query, rows, values, species_fold)
    return HeldOut(rows, pd.DataFrame(scores, rows.labels), tables, _unmixed(result))


def pool(
    model: Specification, fold_of: pd.Series, parts: dict[Any, HeldOut], seed: int
) -> CrossValidation:
    """Join the folds, with the sites back in their own order."""
    order = np.argsort(np.concatenate([np.flatnonzero(fold_of == label) for label in parts]))
    held, folds = fold_of.isin(list(parts)).to_numpy(), list(parts.values())

    def joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(tables).iloc[order]

    sites = joined([part.scores for part in folds])
    sites.insert(0, "fold", fold_of[held])
    tables = {name: joined([part.tables[name] for part in folds]) for name in folds[0].tables}
    species = _species_table(model, model.community.y[held], tables, "")
    if _GIVEN + "mean" in tables:
        given = _species_table(model, model.community.y[held], tables, _GIVEN)
        species = species.join(given.drop(columns=["presences", "absences"]).add_prefix(_GIVEN))
    return CrossValidation(
        _summary(sites, species),
        sites,
        species,
        tables["mean"],
        tables.get(_GIVEN + "mean"),
        _fold_table(parts),
        conditions(model, *(part.rows for part in folds)),
        seed,
    )


def _given_others(
    predictor: Predictor, query: Query, rows: Rows, values: np.ndarray, species_fold: np.ndarray
) -> pd.DataFrame:
    table = np.empty((len(rows), len(species_fold)))
    for fold in np.unique(species_fold):
        hidden = species_fold == fold
        given = np.where(hidden[predictor.layout.species], np.nan, values)
        table[:, hidden] = predict_rows(predictor, query, rows, given).to_numpy()[:, hidden]
    return query.table(table, rows.labels)


def _unmixed(result: Result) -> float:
    coef = result.posterior["coef"].to_numpy()
    every = -(-coef.shape[2] * coef.shape[3] // 2000)
    r_hat = mixing(np.moveaxis(coef[:, :, ::every].reshape(*coef.shape[:2], -1), 2, 0)).r_hat
    return float((r_hat > _R_HAT_LIMIT).mean()) if np.isfinite(r_hat).any() else np.nan


def _species_table(
    model: Specification, y: pd.DataFrame, tables: dict[str, pd.DataFrame], prefix: str
) -> pd.DataFrame:
    mean = tables[prefix + "mean"]
    scores = species_scores(y, tables.get(prefix + "presence", mean))
    if model.responses.layout.only_presence:
        return scores
    amounts = y.where(
        np.broadcast_to(model.responses.layout.by_species(lambda f: f.has_amounts), y.shape)
    )
    return scores.join(abundance_scores(amounts, mean))


def _summary(sites: pd.DataFrame, species: pd.DataFrame) -> pd.DataFrame:
    tables = {
        "sites": sites.drop(columns="fold"),
        "species": species.drop(columns=["presences", "absences"]),
    }
    rows = {
        name: {**average(scores), "of": noun}
        for noun, table in tables.items()
        for name, scores in table.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("score")


def _fold_table(parts: dict[Any, HeldOut]) -> pd.DataFrame:
    rows = [(len(part.rows), part.scores["joint"].mean(), part.unmixed) for part in parts.values()]
    return pd.DataFrame(rows, pd.Index(list(parts), name="fold"), ["sites", "joint", "unmixed"])
