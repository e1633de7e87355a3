"""The report: one HTML file, with its figures, style and script inside it."""

import base64
import io
import os
from pathlib import Path
from typing import Any

import jinja2
from PIL import Image

from jsdm._version import __version__
from jsdm.analysis.posterior import diagnostics
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries.associations import FALSE_DISCOVERY, SUPPORTED, draws_for_pairs
from jsdm.analysis.summaries.estimates import readable_units
from jsdm.analysis.summaries.factors import LIKELY, SURE
from jsdm.analysis.summaries.network import FIRM
from jsdm.plots.export import DPI, png, standard_figures
from jsdm.report.adequacy import fit_to_data
from jsdm.report.explorer import explorer_data
from jsdm.report.findings import findings
from jsdm.report.latent import sparsity_finding
from jsdm.report.methods import methods
from jsdm.report.tables import tables
from jsdm.storage.atomic import replacing

_PIXELS_AN_INCH = 125


def write_report(result: Result, path: str | os.PathLike[str]) -> Path:
    """Write the report, replacing any file of that name only once the new one is whole."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jsdm.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("report.html").render(_contents(result))
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return Path(path)


def _contents(result: Result) -> dict[str, Any]:
    model, sizes = result.model, result.posterior.sizes
    figures = {key: _image(png(result, *key)) for key in standard_figures(result)}
    paragraph, references = methods(result)
    return {
        "version": __version__,
        "model": model,
        "source": _source(model.community.source),
        "notes": list(
            dict.fromkeys(
                [
                    *model.community.notes,
                    *model.design.notes,
                    *(model.detection.design.notes if model.detection else ()),
                    *model.trait_design.notes,
                    *model.notes,
                ]
            )
        ),
        "chains": sizes["chain"],
        "draws": sizes["draw"],
        "pair_draws": draws_for_pairs(result),
        "supported": SUPPORTED,
        "centred": readable_units(result) == "centred",
        "targets": {"r_hat": diagnostics.R_HAT_TARGET, "ess": diagnostics.ESS_TARGET},
        "verdict": diagnostics.verdict(result),
        "check": fit_to_data(result),
        "findings": findings(result),
        "figures": figures,
        "tables": tables(result),
        "levels": [g.name for g in model.levels] if len(model.levels) > 1 else [None],
        "false_discovery": f"{FALSE_DISCOVERY:.0%}",
        "bounds": {"likely": LIKELY, "sure": SURE, "firm": FIRM},
        "sparsity": sparsity_finding(result),
        "explorer": explorer_data(result) if ("network", None) in figures else None,
        "methods": paragraph,
        "references": references,
    }


def _source(source: str) -> str:
    """The name of the response file without its folders, which are nobody else's business."""
    return "" if source == "the response table" else source.replace("\\", "/").rpartition("/")[2]


def _image(data: bytes) -> dict[str, Any]:
    width, height = (
        pixels * _PIXELS_AN_INCH // DPI for pixels in Image.open(io.BytesIO(data)).size
    )
    address = "data:image/png;base64," + base64.b64encode(data).decode("ascii")
    return {"address": address, "width": width, "height": height}
