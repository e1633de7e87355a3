"""The point counts of Rodenhouse and Sillett (2019), from the R package spOccupancy."""

import os
import warnings
from pathlib import Path

from jsdm.community.community import Community
from jsdm.datasets import catalogue
from jsdm.errors import Note

_NAME = "hubbard-brook"
_CRS = "EPSG:26919"


def hubbard_brook() -> Community:
    """The detections of 12 birds on 1,106 visits to 373 sites in New Hampshire, in 2015.

    The file is downloaded on first use.

    Returns
    -------
    Community
        A row per visit, with its `site`, `visit`, `day` of the year, time of day `tod` in minutes,
        and the site's `elevation` and coordinates.

    Examples
    --------
    >>> jsdm.datasets.hubbard_brook().y.shape
    (1106, 12)
    """
    from jsdm.reading.read import read_community

    root = os.environ.get("JSDM_DATA")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Note)  # The layout is known.
        if root and (rebuilt := Path(root, _NAME, "detections.csv")).is_file():
            tables = [rebuilt.with_name(name) for name in ("visits.csv", "sites.csv")]
            read = read_community(rebuilt, tables)
        else:
            read = read_community(catalogue.fetch(catalogue.entry(_NAME), "hbef2015.rda"))
    sites = read.sites.rename(columns=str.lower)
    numbers = sites["site"].factorize()[0] + 1
    sites["site"] = [f"S{number:03}" for number in numbers]
    labels = (sites["site"] + "_" + sites["visit"].astype(str)).rename("id")
    y, sites = (table.set_axis(labels) for table in (read.y, sites))
    return Community(y, sites, coordinates=("x", "y"), crs=_CRS)
