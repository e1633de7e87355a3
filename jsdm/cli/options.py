"""The options that several commands share. Take a group as a parameter under `with_groups`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jsdm.cli.groups import with_groups
from jsdm.errors import InputError, note

if TYPE_CHECKING:
    from jsdm.api.model import Model
    from jsdm.community.community import Community

__all__ = [
    "ComputeOptions",
    "DataOptions",
    "LengthOptions",
    "ModelOptions",
    "Overwrite",
    "SamplerOptions",
    "option",
    "with_groups",
]


def option(metavar: str, text: str, *names: str) -> Any:
    """Declare an option that takes a value. Its help states the default where one matters."""
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def switch(name: str, text: str) -> Any:
    """Declare an option that takes no value."""
    return typer.Option(name, help=text, show_default=False)


Overwrite = Annotated[bool, switch("--overwrite", "Replace earlier results.")]


@dataclass
class DataOptions:
    """Which files to read, how, and which sites and species to keep."""

    responses: Annotated[
        str,
        typer.Argument(
            metavar="RESPONSES",
            help="A table of sites by species, or of records; or an R file with an Hmsc model.",
        ),
    ]
    sites: Annotated[
        list[str] | None,
        option("FILE", "Covariates, a row for each site or plot. Repeat it for more tables."),
    ] = None
    traits: Annotated[list[str] | None, option("FILE", "Traits, a row for each species.")] = None
    coordinates: Annotated[str | None, option("X,Y[,Z]", "Site columns: east, then north.")] = None
    crs: Annotated[str | None, option("CODE", "The coordinates' system, as EPSG:4326.")] = None
    tree: Annotated[str | None, option("FILE", "A Newick or Nexus phylogeny.")] = None
    taxonomy: Annotated[
        str | None, option("A,B,C", "Trait columns to use as a tree, highest rank first.")
    ] = None
    clades: Annotated[int | None, option("K", "Add the trait 'clade', with K clades.")] = None
    eigenvectors: Annotated[
        int | None, option("K", "Add the tree's eigenvector1, ... as traits.")
    ] = None
    rows: Annotated[str | None, option("CONDITION", 'Keep these sites: "Year == 2014".')] = None
    min_occurrences: Annotated[int, option("N", "Keep species seen at N sites or more.")] = 0
    species: Annotated[
        str | None, option("FIRST:LAST", "The species columns, if RESPONSES holds covariates too.")
    ] = None
    records: Annotated[
        str | None, option("SITE,SPECIES[,COUNT]", "The columns of a list of records.")
    ] = None
    repeats: Annotated[
        str | None, option("columns|COLUMN", "Visits are columns such as y.1, or in this column.")
    ] = None
    species_in_rows: Annotated[
        bool | None,
        switch("--species-in-rows/--no-species-in-rows", "Whether the rows are species."),
    ] = None
    site_column: Annotated[str | None, option("COLUMN", "The site labels in RESPONSES.")] = None
    by_order: Annotated[
        bool, switch("--by-order", "Join tables that have no labels by the order of their rows.")
    ] = False
    header: Annotated[
        bool, switch("--header/--no-header", "Whether the files start with a line of names.")
    ] = True
    text_columns: Annotated[str | None, option("A,B", "Columns to keep as text.")] = None
    dates: Annotated[
        str | None, option("dmy|mdy|ymd", "The order of day, month and year, if it is unclear.")
    ] = None
    blank: Annotated[str | None, option("absent|missing", "What an empty response means.")] = None
    decimal: Annotated[str | None, option("MARK", "The decimal mark, if it is unclear.")] = None
    encoding: Annotated[str | None, option("NAME", "The text encoding, if it is unclear.")] = None
    name: Annotated[str | None, option("MODEL", "Which Hmsc model, if the file has several.")] = (
        None
    )

    def read(self, drop_incomplete: bool = False) -> Community:
        """Read, join and filter the files."""
        from jsdm.reading.read import read_community

        if self.tree and self.taxonomy:
            raise InputError("Give --tree or --taxonomy, not both.")
        ranks = [rank.strip() for rank in self.taxonomy.split(",")] if self.taxonomy else None
        community = read_community(
            self.responses,
            self.sites or None,
            self.traits or None,
            self.coordinates,
            self.crs,
            ranks or self.tree,
            species=self.species,
            records=self.records,
            repeats=self.repeats,
            species_in_rows=self.species_in_rows,
            site_column=self.site_column,
            by_order=self.by_order,
            header=self.header,
            drop_incomplete=drop_incomplete,
            text_columns=self.text_columns or (),
            dates=self.dates,  # type: ignore[arg-type]
            blank=self.blank,  # type: ignore[arg-type]
            decimal=self.decimal,  # type: ignore[arg-type]
            encoding=self.encoding,
        )
        if self.rows is not None or self.min_occurrences:
            community = community.filter(rows=self.rows, min_occurrences=self.min_occurrences)
        if self.clades is not None:
            community = community.with_clades(self.clades)
        if self.eigenvectors is not None:
            community = community.with_eigenvectors(self.eigenvectors)
        return community


@dataclass
class ModelOptions:
    """What to fit."""

    formula: Annotated[str | None, option("FORMULA", 'Site terms: "Habitat + log(Area)".')] = None
    trait_formula: Annotated[str | None, option("FORMULA", "Trait terms.")] = None
    sparsity_formula: Annotated[
        str | None, option("FORMULA", "Other trait terms for the loadings' sparsity.")
    ] = None
    drop_incomplete: Annotated[
        bool, switch("--drop-incomplete", "Leave out sites and species that lack a value.")
    ] = False
    family: Annotated[
        list[str] | None,
        option(
            "[SPECIES=]NAME",
            "probit (the default), gaussian, ordinal, copula, negative_binomial, poisson, "
            "lognormal_poisson, hurdle, hurdle_negative_binomial, cover or binomial. Repeat it "
            "for species that differ.",
        ),
    ] = None
    offset: Annotated[str | None, option("TERM", 'An offset for counts: "log(Effort)".')] = None
    trials: Annotated[
        str | None, option("COLUMN|N", "The number of trials of binomial species.")
    ] = None
    visits: Annotated[
        str | None, option("COLUMN[,COLUMN]", "What repeated visits to one unit share: Plot,Year.")
    ] = None
    detection: Annotated[
        str | None, option("FORMULA", "Terms for being seen on a visit, when present.")
    ] = None
    level: Annotated[
        list[str] | None,
        option("COLUMN", "A random level. Repeat it to cross levels; Region/Plot nests them."),
    ] = None
    spatial: Annotated[list[str] | None, option("COLUMN", "A spatial random level.")] = None
    temporal: Annotated[list[str] | None, option("COLUMN", "A temporal random level.")] = None
    space: Annotated[bool, switch("--space", "A spatial level with a unit per location.")] = False
    space_time: Annotated[
        list[str] | None,
        option("[PLACE=]TIME", "One field in space and time, with a unit per place and time."),
    ] = None
    distances: Annotated[
        list[str] | None, option("COLUMN=FILE", "A level whose units lie at these distances.")
    ] = None
    by: Annotated[
        list[str] | None,
        option("[LEVEL=]TERM", "Add a level like this one, or like the rows', times a covariate."),
    ] = None
    max_factors: Annotated[int | None, option("K", "At most K factors in each level.")] = None
    neighbours: Annotated[
        int | None, option("N", "Use N nearest neighbours in spatial levels.")
    ] = None
    no_site_level: Annotated[
        bool, switch("--no-site-level", "Leave out the level that has a unit per row.")
    ] = False
    no_phylogeny: Annotated[
        bool, switch("--no-phylogeny", "Use the tree only for --clades and --eigenvectors.")
    ] = False
    smooth: Annotated[
        bool, switch("--smooth", "Give each species surfaces over the covariates and space.")
    ] = False
    select: Annotated[
        bool, switch("--select", "Let each species leave out each group of terms.")
    ] = False
    reduce: Annotated[
        str | None, option("FORMULA", "Covariates that act through a few learned gradients.")
    ] = None
    gradients: Annotated[int | None, option("K", "How many gradients; by default 2.")] = None
    backbone: Annotated[
        int | None,
        option("N", "Fit species with N occurrences jointly, and rarer ones given them."),
    ] = None
    prior: Annotated[
        str | None, option("NAME", 'SIS (the default), MGP or CUSP, or as in "SIS(alpha=8)".')
    ] = None
    preset: Annotated[str, option("default|sparse|paper|hmsc", "The settings of the priors.")] = (
        "default"
    )

    def build(self, community: Community) -> Model:
        """Make the model of `community`."""
        from jsdm.api.model import Model
        from jsdm.cli.model_flags import families_from, levels_from, prior_from
        from jsdm.common.labels import split_names

        if self.formula is self.reduce is None and community.sites.shape[1] > len(
            community.coordinate_names or ()
        ):
            note('There is no --formula, so no covariate is used. Give one, or "1" to say so.')
        return Model(
            community,
            self.formula,
            self.trait_formula,
            preset=self.preset,
            prior=prior_from(self.prior),
            family=families_from(self.family or [], community),
            levels=levels_from(self, community),
            offset=self.offset,
            backbone=self.backbone,
            visits=self.visits and split_names(self.visits),
            detection=self.detection,
            smooth=self.smooth,
            select=self.select,
            reduce=self.reduce,
            gradients=self.gradients,
            trials=int(self.trials) if self.trials and self.trials.isdecimal() else self.trials,
            sparsity_formula=self.sparsity_formula,
            phylogeny=False if self.no_phylogeny else None,
            drop_incomplete=self.drop_incomplete,
        )


@dataclass
class LengthOptions:
    """How long to sample. A fit with no length given stops once it has converged."""

    draws: Annotated[int | None, option("N", "Draws to keep from each chain.")] = None
    warmup: Annotated[int | None, option("N", "Sweeps before the first draw.")] = None
    thin: Annotated[int | None, option("N", "Sweeps for each draw.")] = None
    chains: Annotated[int | None, option("N", "The number of chains.")] = None

    def keywords(self) -> dict[str, Any]:
        """Return these as arguments of `Model.fit`."""
        return asdict(self)


@dataclass
class SamplerOptions:
    """How to sample."""

    seed: Annotated[int | None, option("N", "The same seed gives the same draws.")] = None
    sampler: Annotated[str, option("exact|plain|published", "The sampler; by default exact.")] = (
        "exact"
    )

    def keywords(self) -> dict[str, Any]:
        """Return these as arguments of `Model.fit`."""
        return asdict(self)


@dataclass
class ComputeOptions:
    """Where to compute. None of these changes a result."""

    jobs: Annotated[int | None, option("N", "Cores to use; by default all.")] = None
    scheduler: Annotated[
        str | None, option("ADDRESS", "Run on a dask cluster: its address or scheduler file.")
    ] = None
    quiet: Annotated[bool, switch("--quiet", "Show no progress.")] = False

    @contextmanager
    def client(self) -> Iterator[Any]:
        """Connect to the cluster for the length of a block. With no cluster, give None."""
        if self.scheduler is None:
            yield None
            return
        from jsdm.cli.cluster import connect

        with connect(self.scheduler) as client:
            yield client
