"""Whether matched factors find simulated guilds, and whether two runs of real data agree on them.

    python -m benchmarks.factors guilds
    python -m benchmarks.factors agreement birds-1.nc birds-2.nc [two more fits ...]

The second takes pairs of fits of one model from different seeds. Both print a table for
docs/recovery.md.
"""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import jsdm
from benchmarks.marked import markdown_table
from jsdm.analysis.summaries.associations import FALSE_DISCOVERY, SUPPORTED
from jsdm.analysis.summaries.factors import SURE
from jsdm.analysis.summaries.network import FIRM

_GUILDS = ("a", "b")
_UNRELATED = ("mass", "span", "clutch", "range")


def guild_community(replicate: int) -> tuple[jsdm.Community, np.ndarray]:
    """Presence of 45 species at 250 sites, with the true loadings.

    A third are in each of two guilds. A species joins its guild's factor with probability 0.9, and
    any other with 0.05. The four numeric traits have no effect.
    """
    rng, species, sites = np.random.default_rng(replicate), 45, 250
    traits = pd.DataFrame(rng.normal(size=(species, len(_UNRELATED))), columns=_UNRELATED)
    traits["guild"] = np.resize(["0", *_GUILDS], species)
    chance = np.where(traits[["guild"]].to_numpy() == _GUILDS, 0.9, 0.05)
    loadings = rng.uniform(0.7, 1.5, chance.shape) * (rng.random(chance.shape) < chance)
    x = rng.normal(size=(sites, 1))
    latent = rng.normal(-0.3, 0.5, species) + x * rng.normal(0, 0.5, species)
    latent += rng.normal(size=(sites, len(_GUILDS))) @ loadings.T + rng.normal(size=latent.shape)
    y = pd.DataFrame(latent > 0, dtype=int).add_prefix("sp").add_prefix("site", axis=0)
    community = jsdm.Community(y, pd.DataFrame(x, y.index, ["x"]), traits.set_axis(y.columns))
    return community, loadings


def guilds(replicates: int, sweeps: int) -> str:
    """How often a guild's factor is found with its trait's effect, and other effects by chance."""
    rows = []
    for replicate in range(replicates):
        community, truth = guild_community(replicate)
        model = jsdm.Model(community, "x", " + ".join(["guild", *_UNRELATED]))
        length = {"warmup": sweeps // 3, "draws": max(sweeps // 6, 1), "thin": 4, "chains": 2}
        found = model.fit(**length, seed=1, jobs=1, progress=False).factors()
        for guild, true in zip(_GUILDS, truth.T, strict=True):
            alike = found.loadings.apply(lambda column, true=true: np.corrcoef(column, true)[0, 1])
            effects = found.sparsity_effect.loc[name := alike.idxmax()]
            own = effects.loc[f"guild{guild}"]
            rows.append(
                {
                    "Existence of 0.9 or more": found.existence[name] >= SURE,
                    "Correlation with the true loadings": alike[name],
                    "Guild's effect supported": own["support"] >= SUPPORTED and own["mean"] > 0,
                    "Unrelated effects supported": np.mean(
                        effects.loc[list(_UNRELATED), "support"] >= SUPPORTED
                    ),
                }
            )
    table = pd.DataFrame(rows, dtype=float)
    cells = [f"{column.mean():.3f} ± {column.sem():.3f}" for _, column in table.items()]
    return markdown_table(["True factors", *table], [[len(table), *cells]])


def agreement(first: jsdm.Fit, second: jsdm.Fit) -> list[object]:
    """The factors that either run is near certain of, their least correlations, and communities."""
    loadings, maps = [], []
    for grouping in first.model.levels:
        ours, theirs = first.factors(grouping.name), second.factors(grouping.name)
        alike = _correlations(ours.loadings, theirs.loadings)
        pairs = linear_sum_assignment(alike, maximize=True)
        sure = ours.existence.to_numpy() >= SURE, theirs.existence.to_numpy() >= SURE
        counted = sure[0][pairs[0]] | sure[1][pairs[1]]
        unpaired = [0.0] * sum(np.delete(s, own).sum() for s, own in zip(sure, pairs, strict=True))
        loadings += [*alike[pairs][counted], *unpaired]
        maps += [*_correlations(ours.scores, theirs.scores)[pairs][counted], *unpaired]
    good = (np.minimum(loadings, maps) >= 0.95).sum()
    least = [f"{min(values, default=np.nan):.3f}" for values in (loadings, maps)]
    placed = [_same_communities(first, second, kind) for kind in ("residual", "partial")]
    return [f"{good} of {len(loadings)}", *least, *placed]


def _correlations(first: pd.DataFrame, second: pd.DataFrame) -> np.ndarray:
    count = first.shape[1]
    return np.abs(np.nan_to_num(np.corrcoef(first.T, second.T)[:count, count:]))


def _same_communities(first: jsdm.Fit, second: jsdm.Fit, kind: str) -> str:
    """Of the species that either run places firmly, how many both put in the same community."""
    ours, theirs = (
        pd.DataFrame(list(fit.network(kind, false_discovery=FALSE_DISCOVERY).nodes.values()))
        for fit in (first, second)
    )
    firm = (ours["firmness"] >= FIRM) | (theirs["firmness"] >= FIRM)
    both = firm & (ours["community"] > 0) & (theirs["community"] > 0)
    overlap = pd.crosstab(ours["community"][both], theirs["community"][both]).to_numpy()
    return f"{overlap[linear_sum_assignment(overlap, maximize=True)].sum()} of {firm.sum()}"


def main(words: Sequence[str] | None = None) -> None:
    """Print one of the two tables."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.factors", description=__doc__)
    parser.add_argument("what", choices=["guilds", "agreement"])
    parser.add_argument("fits", nargs="*", type=Path, help="for agreement: pairs of fit files")
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--sweeps", type=int, default=1200, help="in each of two chains")
    options = parser.parse_args(words)
    if options.what == "guilds":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jsdm.ConvergenceWarning)
            print(guilds(options.replicates, options.sweeps))
        return
    if not options.fits or len(options.fits) % 2:
        parser.error("agreement takes fit files in pairs")
    header = ["Fit", "Factors agreed on", "Least r: loadings", "Least r: maps"]
    header += ["Same community: residual", "Same community: partial"]
    pairs = zip(options.fits[::2], options.fits[1::2], strict=True)
    print(
        markdown_table(header, [[a.stem, *agreement(jsdm.load(a), jsdm.load(b))] for a, b in pairs])
    )


if __name__ == "__main__":
    main()
