"""Make the benchmarks' communities from the public sources in datasets/catalogue.toml.

Run `python -m benchmarks.rebuild FOLDER`, and then set JSDM_DATA to that folder. Each source is
downloaded once. Read its credit before you use it: several state no licence.
"""

import argparse
import warnings
from collections.abc import Callable, Iterable, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rdata

import jsdm
from benchmarks.communities import SURVEYS
from benchmarks.norberg import SETS, SPLITS
from jsdm.datasets import catalogue

#: Gives the path of one of a community's source files.
Source = Callable[[str], Path]
#: By file name: a table whose index is its first column, or the file's text.
Files = dict[str, pd.DataFrame | str]


def _objects(path: Path) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # R classes without a converter stay as plain lists.
        parsed = rdata.parser.parse_file(
            path, extension=".rds" if path.suffix == ".RDS" else ".rda"
        )
        return rdata.conversion.convert(parsed, default_encoding="utf-8")


def _unique(labels: Iterable[Any]) -> pd.Index:
    """A label that repeats gets .1, .2 and so on, as in R."""
    text = pd.Series(list(map(str, labels)))
    seen = text.groupby(text).cumcount()
    return pd.Index(text.where(seen == 0, text + "." + seen.astype(str)), name="site")


def _survey(name: str, y: pd.DataFrame, sites: pd.DataFrame, traits: Any = None) -> Files:
    """The tables of a community, whose rows are in the same order."""
    labels = _unique(y.index)
    files: Files = {
        SURVEYS[name].responses: y.set_axis(labels),
        "sites.csv": sites.set_axis(labels),
    }
    if traits is not None:
        files[SURVEYS[name].traits or "traits.csv"] = traits.set_axis(y.columns.rename("label"))
    return files


def _visits(records: np.ndarray, sites: Any, species: Any, **covariates: Any) -> list[pd.DataFrame]:
    """From sites by visits by species to a row for each visit that was made."""
    index = pd.MultiIndex.from_product([sites, range(1, records.shape[1] + 1)])
    visits = index.to_frame(name=["site", "visit"]).assign(
        **{name: np.ravel(values) for name, values in covariates.items()}
    )
    visits.index = pd.Index([f"{site}_{visit}" for site, visit in index], name="id")
    y = pd.DataFrame(records.reshape(len(visits), -1), visits.index, species).dropna(how="all")
    return [y, visits.loc[y.index]]


def _floats(array: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(getattr(array, "data", array), float), np.nan)


def _newick(tree: Any) -> str:
    """An ape tree's text. Its tips are numbered from 1, and its root comes after them."""
    parent, child = np.asarray(tree["edge"]).T
    tips = tree["tip.label"]

    def clade(node: int) -> str:
        edges = np.flatnonzero(parent == node)
        below = ",".join(f"{clade(child[e])}:{tree['edge.length'][e]:.10g}" for e in edges)
        return f"({below})" if below else tips[node - 1]

    return clade(len(tips) + 1) + ";\n"


def finnish_birds(_: Source) -> Files:
    birds = jsdm.datasets.finnish_birds()
    files = _survey("birds", birds.y, birds.sites, birds.traits)
    return {f"2014/{name}": table for name, table in files.items()}


def beetles(source: Source) -> Files:
    data = _objects(source("beetle.RData"))["beetle"]
    traits = data["TR"].drop(columns=["SPECIES", "CODE"])
    return _survey("beetles", data["Y"].to_pandas(), data["X"].drop(columns="SiteCode"), traits)


def beech_fungi(source: Source) -> Files:
    data = _objects(source("fungi.RData"))["fungi"]
    traits = data["TR"].filter(regex="^(?!PC)")
    files = _survey("beech-fungi", data["Y"].to_pandas(), data["X"], traits)
    return files | {"tree.nwk": _newick(data["tree"])}


def kelp_forest(source: Source) -> Files:
    data = _objects(source("kelpforest.RData"))["kelpforest"]
    sites, traits = data["X"], data["SPinfo"].set_index("SP_CODE")
    labels = [f"{row.SITE}-{row.TRANSECT:.0f}-{row.YEAR:.0f}" for row in sites.itertuples()]
    return _survey("kelp-forest", data["Y"].set_axis(labels), sites, traits.loc[data["Y"].columns])


def soil_microbes(source: Source) -> Files:
    data = _objects(source("microbialdata.RData"))["microbialdata"]
    return _survey("soil-microbes", data["Y"].to_pandas(), data["Xenv"])


def swiss_birds(source: Source) -> Files:
    table = _objects(source("birds.rda"))["birds"].set_index("siteID")
    first = table.columns.get_loc("coordx")
    return _survey("swiss-birds", table.iloc[:, :first], table.iloc[:, first:])


def swiss_visits(source: Source) -> Files:
    data = _objects(source("MHB2014.rda"))["MHB2014"]
    traits, sites = data["species"].set_index("engname"), data["sites"]["siteID"]
    when = {"date": _floats(data["date"]), "duration": _floats(data["dur"])}
    y, visits = _visits(_floats(data["counts"]), sites, traits.index, **when)
    return {"counts.csv": y, "visits.csv": visits, "traits.csv": traits}


def hubbard_brook(source: Source) -> Files:
    data = _objects(source("hbef2015.rda"))["hbef2015"]
    columns = np.hstack([data["occ.covs"], data["coords"]])
    labels = pd.Index([f"S{number + 1:03}" for number in range(len(columns))], name="site")
    species, when = data["y"][data["y"].dims[0]].to_numpy(), data["det.covs"]
    y, visits = _visits(np.moveaxis(_floats(data["y"]), 0, 2), labels, species, **when)
    sites = pd.DataFrame(columns, labels, ["elevation", "x", "y"])
    return {"detections.csv": y, "visits.csv": visits, "sites.csv": sites}


def amazon_palms(source: Source) -> Files:
    """The adults, with the covariates as the study itself prepared them."""
    data = _objects(source("allData.R"))
    x, place = data["X"], data["S"]
    y = (data["Y_Adult"].to_pandas() > 0).astype(int).set_axis(place["Transect"])
    y = y.loc[:, y.sum() >= 3]
    sites = x[["Chelsa150_bio6", "Chelsa150_bio15", "Band4_median15", "logCat"]]
    sites = sites.set_axis(["bio6", "bio15", "band4", "logCat"], axis=1).assign(
        logHAND=np.log10(x["HAND_50"] + 2),
        habitat=x["hab_type"].replace("White sand", "Terra firma").str.replace(" ", "_"),
        lon=place["Longitude"].to_numpy(),
        lat=place["Latitude"].to_numpy(),
    )
    uses = ["human_food", "material", "medicine", "use_intensity"]
    return _survey("amazon-palms", y, sites, data["Tr"].loc[y.columns, uses])


def zooplankton(source: Source) -> Files:
    data = _objects(source("allDataGOOD.RData"))
    y = (data["Zoo_data"].to_pandas() > 0).astype(int)
    y = y.loc[:, y.sum() >= 3]
    traits = data["trait"].loc[y.columns, ["Body_size", "Predators"]]
    return _survey("zooplankton", y, data["env"], traits)


def soil_fungi(source: Source) -> Files:
    table = _objects(source("data/samples_focussed_otu_tab.RDS"))
    table.index = pd.Index([f"OTU{number + 1:05}" for number in range(len(table))])
    sites = pd.read_csv(source("in_data/environmental_variables.txt"), sep="\t")
    return _survey("soil-fungi", table.iloc[:, : len(sites)].T, sites, table.iloc[:, len(sites) :])


def american_birds(source: Source) -> Files:
    y, *sites = (pd.read_csv(source(f"Birds_{part}.csv")) for part in ("PA", "Cov", "LatLon"))
    y.index = pd.Index([f"r{number + 1:04}" for number in range(len(y))])
    return _survey("american-birds", y, pd.concat(sites, axis=1))


def norberg(source: Source) -> Files:
    names = ("{}{}_{}_{}.csv".format(*parts) for parts in product("YXS", "tv", SPLITS, SETS))
    return {name: source(name).read_text() for name in names}


RECIPES = {
    recipe.__name__.replace("_", "-"): recipe
    for recipe in (
        *(finnish_birds, beetles, beech_fungi, kelp_forest, soil_microbes, swiss_birds),
        *(swiss_visits, hubbard_brook, amazon_palms, zooplankton, soil_fungi, american_birds),
        norberg,
    )
}


def rebuild(name: str, root: Path) -> None:
    """Write a community's files. Those that are there already stay as they are."""
    entry = catalogue.entry(name)
    folder = root / {"swiss-visits": "swiss-birds/visits"}.get(name, name)
    for file, content in RECIPES[name](lambda file: catalogue.fetch(entry, file)).items():
        if not (path := folder / file).exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            text = content if isinstance(content, str) else content.to_csv(float_format="%.15g")
            path.write_text(text, encoding="utf-8", newline="")
    print(f"{folder}: {entry.title} {entry.credit}")


def main(words: Sequence[str] | None = None) -> None:
    """Rebuild the communities that the command line names."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.rebuild", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=RECIPES, default=list(RECIPES))
    options = parser.parse_args(words)
    for name in options.only:
        try:
            rebuild(name, options.folder)
        except jsdm.InputError as error:
            parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
