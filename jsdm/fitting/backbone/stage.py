"""Fit every rare species, a block at a time, on threads or on a cluster."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse

from jsdm.analysis.posterior.rare import RarePosterior
from jsdm.analysis.posterior.result import Result
from jsdm.common.wording import listing
from jsdm.errors import note
from jsdm.fitting.backbone.axes import backbone_of
from jsdm.fitting.backbone.prior import hints_from, learn_prior
from jsdm.fitting.backbone.propagation import Regressions, signs_of
from jsdm.fitting.progress import Progress
from jsdm.fitting.resources import Resources
from jsdm.parallel import map_tasks

#: The prior is learned from at most this many species, and fewer if they would have more cells.
_MOST_SAMPLED, _SAMPLED_CELLS, _FEWEST_SAMPLED = 3000, 4_000_000, 100
#: Species in a task, and cells that it works on at a time, few enough to stay in the cache.
_TASK_SPECIES, _CELLS_AT_ONCE = 512, 64_000


def fit_rare(result: Result, resources: Resources, progress: Progress) -> RarePosterior:
    """Give the posterior of each species outside the backbone. No random number decides it."""
    rare = result.model.rare
    assert rare is not None
    progress.say(f"Fitting the {len(rare):,} rarer species, given the backbone.")
    backbone, records = backbone_of(result, resources.jobs, resources.client), rare.records()
    regressions = Regressions(np.hstack([result.model.design.prior_matrix, backbone.scores]))
    hints = hints_from(result, backbone.effects)
    count = min(len(rare), _MOST_SAMPLED, max(_SAMPLED_CELLS // records.shape[0], _FEWEST_SAMPLED))
    by_rarity = np.argsort(rare.occurrences[rare.is_rare], kind="stable")
    sample = by_rarity[(2 * np.arange(count) + 1) * len(rare) // (2 * count)]
    prior = learn_prior(regressions, hints, sample, signs_of(records[:, sample]))

    size, unsettled = len(hints.mean), np.zeros(len(rare), bool)
    mean, root = (np.empty((len(rare), n), np.float32) for n in (size, size * (size + 1) // 2))
    parts = [slice(start, start + _TASK_SPECIES) for start in range(0, len(rare), _TASK_SPECIES)]
    answers = map_tasks(
        partial(_fit_block, regressions, prior.precision),
        ((records[:, part], prior.mean(hints, part)) for part in parts),
        jobs=resources.jobs,
        client=resources.client,
    )
    progress.restart()
    for done, (part, answer) in enumerate(zip(parts, answers, strict=True), 1):
        mean[part], root[part], unsettled[part] = answer
        progress.update(done, len(parts), "rare species")
    progress.clear()
    if unsettled.any():
        note(
            f"The estimates did not settle for {listing(rare.labels[unsettled], 5)}. Do not rely "
            "on them, or lower backbone= to fit these species jointly."
        )
    return RarePosterior(backbone.axes, mean, root)


def _fit_block(
    regressions: Regressions, precision: np.ndarray, task: tuple[sparse.csc_array, np.ndarray]
) -> tuple[np.ndarray, ...]:
    """Give some species' means, packed roots of their covariances, and which did not settle."""
    records, prior_mean = task
    step, parts = max(_CELLS_AT_ONCE // records.shape[0], 8), []
    for own in (slice(start, start + step) for start in range(0, len(prior_mean), step)):
        found, unsettled = regressions.solve(signs_of(records[:, own]), prior_mean[own], precision)
        root = np.linalg.cholesky(found.covariance)[:, *np.tril_indices(len(precision))]
        parts.append((found.mean, root, unsettled))
    return tuple(np.concatenate(values) for values in zip(*parts, strict=True))
