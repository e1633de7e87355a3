"""``jsdm cv``: score a model on held-out sites."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jsdm.cli.console import say
from jsdm.cli.from_hmsc import model_from
from jsdm.cli.lock import writing_into
from jsdm.cli.options import (
    ComputeOptions,
    DataOptions,
    LengthOptions,
    ModelOptions,
    Overwrite,
    SamplerOptions,
    option,
    switch,
    with_groups,
)
from jsdm.errors import InputError
from jsdm.storage.atomic import check_writable

if TYPE_CHECKING:
    from jsdm.community.community import Community

_TABLES = ("summary", "sites", "species", "predictions", "conditional_predictions", "folds")


@dataclass
class FoldOptions:
    """How to divide the sites."""

    folds: Annotated[
        str, option("N|FILE", "The number of folds (by default 4), or a table of each site's fold.")
    ] = "4"
    fold_column: Annotated[
        str | None, option("COLUMN", "The folds' column in that table, or else in the sites.")
    ] = None
    group: Annotated[str | None, option("COLUMN", "Keep these groups of sites together.")] = None
    blocks: Annotated[bool, switch("--blocks", "Keep spatial blocks together.")] = False
    block_size: Annotated[float | None, option("SIZE", "The side of a spatial block.")] = None
    hold_out: Annotated[
        list[str] | None, option("FOLD", "Hold out only this fold. Repeat it for more.")
    ] = None
    species_folds: Annotated[
        int | None, option("N", "Also predict N groups of species, each given the others.")
    ] = None

    def rule(self, community: Community) -> Any:
        """Return the `folds` of `cross_validate`."""
        from jsdm.fitting.folds import GroupFolds, SpatialBlocks

        in_file = not self.folds.lstrip("-").isdecimal()
        in_blocks = self.blocks or self.block_size is not None
        if sum([in_file or self.fold_column is not None, self.group is not None, in_blocks]) > 1:
            raise InputError("Choose one way to make folds: given ones, --group or --blocks.")
        if in_file:
            return self._from_file(community)
        if self.fold_column is not None:
            return GroupFolds(self.fold_column, None)
        if self.group is not None:
            return GroupFolds(self.group, int(self.folds))
        return (
            SpatialBlocks(int(self.folds), size=self.block_size) if in_blocks else int(self.folds)
        )

    def _from_file(self, community: Community) -> Any:
        from jsdm.common.wording import listing, no_such_column
        from jsdm.reading.read import read_sites

        table = read_sites(self.folds, like=community)
        if self.fold_column is None and table.shape[1] != 1:
            raise InputError(
                f"{self.folds} has the columns {listing(table.columns)}. "
                "Name the one that holds the folds with --fold-column."
            )
        column = table.columns[0] if self.fold_column is None else self.fold_column
        if column not in table.columns:
            raise InputError(no_such_column(column, table.columns, self.folds))
        return table[column]


@with_groups
def command(
    context: typer.Context,
    data: DataOptions,
    model: ModelOptions,
    division: FoldOptions,
    length: LengthOptions,
    sampling: SamplerOptions,
    compute: ComputeOptions,
    out: Annotated[Path | None, option("DIR", "A folder for the scores, as CSV files.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Score a model on held-out sites."""
    from jsdm.fitting.cross_validation import cross_validate
    from jsdm.storage.spreadsheet import write_csv

    built = model_from(context, data, model)
    rule = division.rule(built.community)
    # The prefix keeps these apart from the user's own sites.csv and folds.csv.
    files = {} if out is None else {name: out / f"cv_{name}.csv" for name in _TABLES}
    with writing_into(out, "cv"):
        for path in files.values():
            check_writable(path, overwrite=overwrite)
        with compute.client() as client:
            scores = cross_validate(
                built,
                rule,
                hold_out=division.hold_out or None,
                species_folds=division.species_folds,
                **length.keywords(),
                **sampling.keywords(),
                jobs=compute.jobs,
                client=client,
                progress=not compute.quiet,
            )
        print(scores)
        for name, path in files.items():
            if (table := getattr(scores, name)) is not None:
                write_csv(table, path)
            elif path.exists():
                say(f"{path} is not from this run, and was left alone.")
    if out is not None and not compute.quiet:
        say(f"Wrote the scores to {out}")
