"""Read Hmsc's models and fits, write models for Hmsc to fit, and compare any two fits."""

from __future__ import annotations

import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from jsdm.analysis.assessment.comparison import Names, Tables, compare_results
from jsdm.analysis.posterior.result import Result
from jsdm.api.fit import Fit
from jsdm.api.model import Model
from jsdm.api.stored import as_fit, as_model
from jsdm.errors import InputError, note
from jsdm.fitting.draw_log import DrawLog
from jsdm.fitting.posterior import build_posterior
from jsdm.model.specification import Specification
from jsdm.storage.atomic import check_writable, replacing
from jsdm.storage.hmsc.export import export_model
from jsdm.storage.hmsc.read import read_fitted, read_unfitted
from jsdm.storage.spreadsheet import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TABLES = ("agreement", "coefficients", "correlations", "partial_correlations", "edges", "scores")
_FIGURE = "comparison.png"
_COLUMNS = ("difference", "standard_error", "both", "same_sign", "species", "other_species", "term")


def read_hmsc(path: str | os.PathLike[str], *, name: str | None = None) -> Fit:
    """Open a fitted Hmsc model from R's `saveRDS` or `save`, with every draw.

    Parameters
    ----------
    path
        The file. R is not needed, and nothing in the file is run.
    name
        One of several models in the file, such as "m" or "models[[2]]".

    Returns
    -------
    Fit
        A model with a feature that jsdm cannot represent is refused, and the feature is named.

    Examples
    --------
    >>> jsdm.read_hmsc("hmsc.rds").variance_partitioning()
    """
    model, chains, settings, notes = read_fitted(path, name)
    for text in notes:
        note(text)
    logs = [DrawLog(io.BytesIO()) for _ in chains]
    for log, chain in zip(logs, chains, strict=True):
        for draw in chain:
            log.append(draw)
    return as_fit(Result(model, build_posterior(model, xr.Dataset(), logs), settings))


def read_hmsc_model(path: str | os.PathLike[str], name: str | None = None) -> Model:
    """Open an Hmsc model from R's `saveRDS` or `save`, fitted or not, to fit it here.

    Parameters
    ----------
    path
        The file. It may hold other objects too. R is not needed, and nothing in the file is run.
    name
        One of several models in the file, such as "m", "models[[2]]" or its name in a list.

    Returns
    -------
    Model
        With the object's data, formulas, traits, levels, tree and families, and Hmsc's priors. A
        feature that jsdm cannot represent is refused by name, and a setting that it does not follow
        gets a note.

    Examples
    --------
    >>> jsdm.read_hmsc_model("hmsc.rds").fit(draws=100, warmup=100, progress=False)
    """
    model = read_unfitted(path, name).model
    for part in (model.community, model.design, model.trait_design, model):
        for text in part.notes:
            note(text)
    return as_model(model)


def export_hmsc(
    model: Specification, folder: str | os.PathLike[str], *, overwrite: bool = False
) -> Path:
    """Write a model's data, with R scripts that fit the same model in Hmsc.

    Parameters
    ----------
    model
        The `Model`.
    folder
        Where to write.
    overwrite
        Whether to replace what is there. Otherwise that is an error.

    Returns
    -------
    Path
        That of `fit.R`. Run it with Rscript, and open the `hmsc.rds` that it saves with
        `read_hmsc`.

    Examples
    --------
    >>> jsdm.export_hmsc(model, "for-hmsc").name
    'fit.R'
    """
    if not isinstance(model, Specification):
        raise InputError(
            f"export_hmsc takes a jsdm.Model, not {type(model).__name__}. Give "
            "jsdm.Model(community, formula), or fit.model."
        )
    return export_model(model, folder, overwrite=overwrite)


class Comparison(Tables):
    """Two fits side by side. Print it for a summary.

    Tables have a column for each of `names`, and a `difference` is the first less the second.

    Attributes
    ----------
    agreement
        For each kind of estimate, the correlation `r` between the fits and their `rms_difference`.
    coefficients
        Posterior means and standard deviations, on the first fit's standardised terms.
    correlations, partial_correlations
        Posterior means for each pair of species, over all levels together.
    networks
        Graphs by kind and name, as in ``networks["partial"]["Hmsc"]``.
    edges
        How many edges each network has, how many are in `both`, and of those with the `same_sign`.
    scores
        LPML and PSIS-LOO per site. Higher is better.
    notes
        What was left out, and what is not like for like.
    """

    def __repr__(self) -> str:
        parts = {
            f"Agreement of {' and '.join(self.names)} (posterior means)": self.agreement,
            "Edges in the networks": self.edges,
            "Scores per site (higher is better)": self.scores,
        }
        lines = [f"{title}\n{_shown(table)}" for title, table in parts.items() if len(table)]
        return "\n\n".join(lines + ["\n".join(f"Note: {n}" for n in self.notes)] * bool(self.notes))

    def plot(self, ax: Axes | None = None, *, kind: str = "partial") -> Figure:
        """Draw one fit's estimates against the other's, above their networks.

        Parameters
        ----------
        ax
            Axes to draw in. By default, a new figure.
        kind
            That of the networks: "partial" or "residual".

        Returns
        -------
        Figure
            A matplotlib figure.

        Examples
        --------
        >>> jsdm.compare(fit, fit.extend(10, progress=False), scores=False).plot(kind="residual")
        """
        from jsdm.plots.comparison import plot_comparison

        return plot_comparison(self, ax, kind=kind)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write each table as a CSV file, and the figure as comparison.png.

        Parameters
        ----------
        folder
            Where to write.
        overwrite
            Whether to replace what is there. Otherwise that is an error.

        Examples
        --------
        >>> jsdm.compare(fit, fit.extend(10, progress=False), scores=False).save("comparison")
        """
        from jsdm.plots.canvas import detached

        check_comparison_folder(folder, overwrite=overwrite)
        for name in _TABLES:
            write_csv(getattr(self, name), Path(folder, f"{name}.csv"))
        with detached(), replacing(Path(folder, _FIGURE)) as temporary:
            self.plot().savefig(temporary, dpi=200)


def check_comparison_folder(folder: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Refuse now if saving a comparison here would fail, or would replace files unasked."""
    for name in (*(f"{table}.csv" for table in _TABLES), _FIGURE):
        check_writable(Path(folder, name), overwrite=overwrite)


def compare(
    a: Result, b: Result, *, names: Sequence[str] | None = None, scores: bool = True
) -> Comparison:
    """Set two fits side by side: coefficients, correlations, networks and scores.

    Parameters
    ----------
    a, b
        The fits. Either may come from `read_hmsc`. Species are joined by label.
    names
        The heads of the two columns.
    scores
        False leaves out the one part that is slow for a large community.

    Returns
    -------
    Comparison
        Print it for a summary.

    Examples
    --------
    >>> plain = jsdm.Model(community, "Habitat").fit(draws=100, warmup=100, progress=False)
    >>> jsdm.compare(fit, plain, names=("climate", "habitat"), scores=False).agreement
    """
    for fit in (a, b):
        if not isinstance(fit, Result):
            raise InputError(
                f"compare takes two fits, not {type(fit).__name__}. Open files with jsdm.load or "
                "jsdm.read_hmsc first."
            )
    return Comparison(**vars(compare_results(a, b, _names(a, b, names), with_scores=scores)))


def _names(a: Result, b: Result, names: Sequence[str] | None) -> Names:
    if names is None:
        first, second = ("Hmsc" if f.settings.get("source") == "hmsc" else "jsdm" for f in (a, b))
        return (first, second) if first != second else ("first", "second")
    given = [] if isinstance(names, str) else [str(name) for name in names]
    if len(given) != 2 or len(set(given) - set(_COLUMNS)) != 2:
        raise InputError(
            f"names={names!r}: give two different names, such as ('old', 'new'), that are none of "
            f"{', '.join(_COLUMNS)}."
        )
    return given[0], given[1]


def _shown(table: pd.DataFrame) -> str:
    return table.rename_axis(None).to_string(float_format="{:.3f}".format, na_rep="")
