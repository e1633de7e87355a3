"""Occupancy and detection on two real surveys, beside spOccupancy's lfMsPGOcc in the same run.

Both get the same terms. Each is fitted to all units, for agreement and speed, and to three quarters
of them, to score the rest. The peer needs Rscript and the R package spOccupancy.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, log_expit, logsumexp

import jsdm
from benchmarks import peers
from benchmarks.communities import folder_of
from benchmarks.isolated import ROOT
from benchmarks.marked import markdown_table, replace_marked
from jsdm.analysis.posterior.mixing import mixing

PAGE = ROOT / "docs/detection.md"
#: The peer's sweeps, thinning and factors.
PEER = {"hubbard-brook": (12_000, 5, 3), "swiss-birds": (3000, 3, 6)}
_DRAWS, _POINTS, _NEWTON_STEPS, _DEGREES = 200, 64, 12, 8


class PeerFit(NamedTuple):
    """Draws by species by terms or factors; each species' chance of occupying each unit."""

    coef: np.ndarray
    detection: np.ndarray
    loadings: np.ndarray
    occupied: np.ndarray
    seconds: float


def model_of(name: str) -> jsdm.Model:
    """The peer fixes a species' loadings by its place in the table, so the commonest come first."""
    folder = folder_of(name)
    if name == "hubbard-brook":
        files = folder / "detections.csv", [folder / "visits.csv", folder / "sites.csv"]
        terms: list[Any] = ["poly(elevation, 2)", None, "poly(day, 2) + tod"]
    else:
        sites = [folder / "visits/visits.csv", folder / "sites.csv"]
        files = folder / "visits/counts.csv", sites, folder / "visits/traits.csv"
        terms = ["poly(elev, 2) + forest", "log(body.mass)", "poly(date, 2) + duration"]
    read = jsdm.read_community(*files).filter(min_occurrences=1)
    y = np.sign(read.y[(read.y > 0).sum().sort_values(ascending=False, kind="stable").index])
    community = jsdm.Community(y, read.sites, read.traits)
    return jsdm.Model(
        community, *terms[:2], visits="site", detection=terms[2], drop_incomplete=True
    )


def fit_peer(model: jsdm.Model, settings: Sequence[int]) -> PeerFit:
    """Run occupancy.R on a model's terms."""
    unit, species = pd.Series(model.observations.unit + 1), model.community.y.shape[1]
    visits = pd.DataFrame({"unit": unit, "visit": unit.groupby(unit).cumcount() + 1})
    tables = {
        "units": pd.DataFrame(model.design.matrix[:, 1:]).add_prefix("w"),
        "visits": visits.join(pd.DataFrame(model.detection.design.matrix[:, 1:]).add_prefix("u")),
        "y": model.all_rows.y,
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            table.to_csv(Path(folder, f"{name}.csv"), index=False)
        command = ["Rscript", peers.HERE / "occupancy.R", *map(str, settings)]
        subprocess.run(command, cwd=folder, check=True)
        coef, detection, loadings, occupied, seconds = (
            np.fromfile(Path(folder, name)) for name in PeerFit._fields
        )
    draws = len(loadings) // (species * settings[2])
    parts = (part.reshape(-1, species, draws).T for part in (coef, detection, loadings))
    return PeerFit(*parts, occupied.reshape(-1, species), seconds.item())


def peer_scores(peer: PeerFit, unseen: jsdm.Model) -> np.ndarray:
    """Each unit's joint log-probability, by importance sampling around its factors' mode."""
    signs, unit = np.nan_to_num(2 * unseen.all_rows.y.to_numpy() - 1), unseen.observations.unit
    absent = np.where(unseen.community.y > 0, -np.inf, 0.0)
    count, scores = peer.loadings.shape[2], []
    tails = stats.multivariate_t(np.zeros(count), df=_DEGREES, seed=1)
    for draw in np.linspace(0, len(peer.coef) - 1, _DRAWS).astype(int):
        each = log_expit(signs * (unseen.detection.design.matrix @ peer.detection[draw].T))
        records = pd.DataFrame(each * abs(signs)).groupby(unit).sum().to_numpy()
        fixed, loadings = unseen.design.matrix @ peer.coef[draw].T, peer.loadings[draw]
        mode = np.zeros((len(fixed), count))
        for _ in range(_NEWTON_STEPS):
            linear = fixed + mode @ loadings.T
            before, after = expit(linear), expit(linear + records - absent)
            weights = (before * (1 - before) - after * (1 - after)).clip(min=0)
            precision = np.eye(count) + (loadings.T * weights[:, None]) @ loadings
            gradient = (after - before) @ loadings - mode
            mode += np.linalg.solve(precision, gradient[..., None])[..., 0].clip(-0.7, 0.7)
        root = np.linalg.inv(np.linalg.cholesky(precision))
        nodes = tails.rvs(_POINTS).reshape(_POINTS, count)
        factors = mode[:, None] + nodes @ root
        linear = fixed[:, None] + factors @ loadings.T
        cells = np.logaddexp(linear + records[:, None], absent[:, None]) + log_expit(-linear)
        weights = cells.sum(axis=2) + stats.norm.logpdf(factors).sum(axis=2) - tails.logpdf(nodes)
        scores.append(weights + np.linalg.slogdet(root)[1][:, None])
    return logsumexp(np.hstack(scores), axis=1) - np.log(_DRAWS * _POINTS)


def peer_occupancy(peer: PeerFit, model: jsdm.Model) -> np.ndarray:
    """Units by species, from the covariates alone."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(16)
    coef, spread = peer.coef[::10], np.linalg.norm(peer.loadings[::10], axis=2)[:, None]
    linear = model.design.matrix @ coef.mT
    means = [expit(linear + node * spread).mean(axis=0) for node in nodes]
    return np.average(means, axis=0, weights=weights)


def rates(parts: Sequence[np.ndarray], seconds: float) -> np.ndarray:
    """For each kind of coefficient, the median and 5th percentile of effective samples a second."""
    flat = (np.moveaxis(part.reshape(*part.shape[:2], -1), 2, 0).copy() for part in parts)
    return np.array([np.quantile(mixing(part).ess_bulk, [0.5, 0.05]) for part in flat]) / seconds


def measure(name: str) -> dict[str, str]:
    """One column of the table."""
    model = model_of(name)
    model.fit(draws=1, warmup=8, thin=1, chains=1, progress=False)
    start = time.process_time()
    fit = model.fit(seed=1, jobs=1, progress=False)
    seconds, peer = time.process_time() - start, fit_peer(model, PEER[name])
    ours = rates([fit.posterior[key].to_numpy() for key in ("coef", "detection_coef")], seconds)
    theirs = rates([peer.coef[None], peer.detection[None]], peer.seconds)
    pairs = (
        (fit.predict(), peer_occupancy(peer, model)),
        (fit.predict(given="visits"), peer.occupied),
    )
    alike = [np.corrcoef(np.ravel(a), np.ravel(b))[0, 1] for a, b in pairs]

    held = np.random.default_rng(1).permutation(len(model.community.y)) % 4 == 0
    training, unseen = model.take(np.flatnonzero(~held)), model.take(np.flatnonzero(held))
    short = training.fit(draws=200, warmup=1000, thin=5, chains=2, seed=1, jobs=1, progress=False)
    own = short.log_probability(unseen.all_rows.y, unseen.all_rows.sites)
    other = peer_scores(fit_peer(training, PEER[name]), unseen)
    speeds = {
        f"{kind} coefficients: effective samples a second, over the peer's": (
            f"{a[0] / b[0]:.1f} x ({a[0]:.3g} and {b[0]:.3g}); 5th percentile {a[1] / b[1]:.1f} x"
        )
        for kind, a, b in zip(("Occupancy", "Detection"), ours, theirs, strict=True)
    }
    gain = own - other
    return {
        "Default fit": f"{fit.settings['stopped']}, after {seconds:.0f} CPU seconds",
        "Correlation with the peer: occupancy from the covariates": f"{alike[0]:.3f}",
        "The same, given each unit's visits": f"{alike[1]:.3f}",
        "Held-out joint score, less the peer's": (
            f"{gain.mean():+.2f} ± {gain.sem():.2f} ({own.mean():.2f} and {other.mean():.2f})"
        ),
        **speeds,
    }


def main(words: Sequence[str] | None = None) -> None:
    """Print the table, and put it in the docs if it is whole."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.occupancy", description=__doc__)
    parser.add_argument("--surveys", nargs="+", choices=list(PEER), default=list(PEER))
    surveys = parser.parse_args(words).surveys
    warnings.simplefilter("ignore", jsdm.Note)
    warnings.simplefilter("ignore", jsdm.ConvergenceWarning)
    table = pd.DataFrame({name: measure(name) for name in surveys})
    print(text := markdown_table(["Measure", *table], table.itertuples()))
    if len(surveys) == len(PEER):
        replace_marked(PAGE, {"occupancy": text})


if __name__ == "__main__":
    main()
