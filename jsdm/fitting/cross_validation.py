"""Fit a model without each fold of sites in turn, and score it on that fold."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from time import monotonic
from typing import Any

import numpy as np
import pandas as pd

from jsdm.analysis.assessment.held_out import CrossValidation, HeldOut, pool, score_held_out
from jsdm.analysis.prediction.covariates import classes_by_site
from jsdm.common.arguments import whole_number
from jsdm.common.labels import label_text
from jsdm.common.wording import counted, listing
from jsdm.errors import ConvergenceWarning, InputError, note
from jsdm.fitting.folds import assign_folds, deal
from jsdm.fitting.progress import Progress, duration
from jsdm.fitting.run import fit_model
from jsdm.fitting.settings import Settings, choose_settings
from jsdm.model.specification import Specification
from jsdm.parallel import map_tasks

#: Scores need far fewer effective draws than intervals do, and two chains can still disagree.
_CHAINS = 2
_MOST_UNMIXED = 0.1


def cross_validate(
    model: Specification,
    folds: Any = 4,
    *,
    hold_out: Any = None,
    species_folds: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    chains: int | None = None,
    seed: int | None = None,
    sampler: str = "exact",
    jobs: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> CrossValidation:
    """Score a model on sites that it was not fitted to.

    Parameters
    ----------
    model
        The `Model` to score.
    folds
        A number of random folds, a Series of fold labels indexed by site, or a rule: `RandomFolds`,
        `GroupFolds` or `SpatialBlocks`.
    hold_out
        The labels of the folds to hold out; by default each in turn.
    species_folds
        Also predict each of this many random groups of species given the others' records.
    draws, warmup, thin, chains, seed, sampler, progress
        As in `Model.fit`, but by default with two chains, and always of a fixed length. The seed
        also fixes the folds.
    jobs, client
        Folds run on this many threads, or on a dask client, with the same results.

    Returns
    -------
    CrossValidation
        Print it for a summary. Compare models by its `joint` score.

    Examples
    --------
    >>> jsdm.cross_validate(model, 2, draws=100, warmup=100, seed=1, progress=False).summary
    """
    if not isinstance(model, Specification):
        raise InputError("cross_validate takes a jsdm.Model. For that of a fit, give fit.model.")
    if model.rare is not None:
        note("Cross-validation scores the species of the backbone only.")
    chains = _CHAINS if chains is None else chains
    settings = choose_settings(
        model,
        draws=draws,
        warmup=warmup,
        thin=thin,
        chains=chains,
        seed=seed,
        sampler=sampler,
        may_grow=False,
    )
    rng = np.random.default_rng(settings.seed)
    fold_of = assign_folds(folds, model.community, rng)
    labels = list(fold_of.drop_duplicates().sort_values(key=_in_order))
    seeds = dict(zip(labels, rng.integers(2**31, size=len(labels)).tolist(), strict=True))
    held = {label: (fold_of == label).to_numpy() for label in _chosen(labels, hold_out)}
    run = partial(_run_fold, model, settings, _species_fold(model, species_folds, rng))
    for text in _unseen_classes(model, held):
        note(text)
    tasks = [(rows, seeds[label]) for label, rows in held.items()]
    parts = _announced(map_tasks(run, tasks, jobs=jobs, client=client), len(held), progress)
    validation = pool(model, fold_of, dict(zip(held, parts, strict=True)), settings.seed)
    _warn_if_unmixed(validation.folds)
    return validation


def _run_fold(
    model: Specification,
    settings: Settings,
    species_fold: np.ndarray | None,
    task: tuple[np.ndarray, int],
) -> HeldOut:
    held, seed = task
    result = fit_model(
        model.take(np.flatnonzero(~held)),
        draws=settings.planned_draws,
        warmup=settings.warmup,
        thin=settings.thin,
        chains=settings.chains,
        seed=seed,
        sampler=settings.sampler,
        progress=False,
    )
    return score_held_out(result, model.observations.rows_of(np.flatnonzero(held)), species_fold)


def _in_order(labels: pd.Series) -> pd.Series:
    """Labels sort alike whether they were read as numbers or as text."""
    text = labels.map(label_text)
    numbers = pd.to_numeric(text, errors="coerce")
    return text if numbers.hasnans else numbers


def _chosen(labels: list[Any], hold_out: Any) -> list[Any]:
    if hold_out is None:
        return labels
    wanted = list(map(label_text, [hold_out] if pd.api.types.is_scalar(hold_out) else hold_out))
    names = list(map(label_text, labels))
    if not wanted or set(wanted) - set(names):
        raise InputError(
            f"hold_out names {listing(sorted(set(wanted) - set(names))) or 'no fold'}, "
            f"and the folds are {listing(names, 20)}."
        )
    return [label for label, name in zip(labels, names, strict=True) if name in wanted]


def _species_fold(
    model: Specification, count: int | None, rng: np.random.Generator
) -> np.ndarray | None:
    if count is None:
        return None
    count = whole_number("species_folds", count, 2)
    return deal(np.arange(model.community.y.shape[1]), count, rng, "species")


def _unseen_classes(model: Specification, held: dict[Any, np.ndarray]) -> Iterator[str]:
    """Notes on the classes, of a covariate or of a response, that one fold has to itself."""
    y, layout = model.community.y, model.responses.layout
    covariates = classes_by_site(model)
    for label, rows in held.items():
        for name, classes in covariates.items():
            if own := sorted(set(classes[rows]) - set(classes[~rows])):
                yield (
                    f"{name} is {listing(own)} only in fold {label}, so there its effect rests on "
                    "the prior."
                )
        ordinal = y.loc[:, layout.by_species(lambda family: family.has_classes)].items()
        if lone := [name for name, v in ordinal if not v[rows].dropna().isin(v[~rows]).all()]:
            yield (
                f"A class of {listing(lone, 5)} occurs only in fold {label}, and is scored there "
                "as the nearest class that was fitted."
            )


def _announced(parts: Iterable[HeldOut], count: int, shown: bool) -> Iterator[HeldOut]:
    progress, start = Progress(shown), monotonic()
    progress.say(f"Fitting {counted(count, 'fold')}.")
    for done, part in enumerate(parts, 1):
        spent = monotonic() - start
        left = f", at most about {duration(spent * (count - done) / done)} left" * (done < count)
        progress.say(f"Fold {done} of {count} done after {duration(spent)}{left}.")
        yield part


def _warn_if_unmixed(folds: pd.DataFrame) -> None:
    if len(poor := folds.index[folds["unmixed"] > _MOST_UNMIXED]):
        warnings.warn(
            f"In fold {listing(poor)}, up to {folds['unmixed'].max():.0%} of the coefficients have "
            "an R-hat above 1.1, so the scores are probably too low. Raise thin and warmup.",
            ConvergenceWarning,
            stacklevel=3,
        )
