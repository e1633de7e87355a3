"""Part a community into the backbone, which is fitted jointly, and the rarer species."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from jsdm.common.arguments import whole_number
from jsdm.common.limits import MOST_JOINT_SPECIES
from jsdm.common.wording import counted, listing
from jsdm.community.community import Community
from jsdm.community.sparse import as_matrix, tallies
from jsdm.errors import InputError
from jsdm.model.families.probit import Probit


@dataclass(frozen=True, eq=False)
class RareSpecies:
    """The whole `community`, and which species have fewer than `least` occurrences."""

    community: Community
    least: int
    is_rare: np.ndarray
    occurrences: np.ndarray

    def __len__(self) -> int:
        return int(self.is_rare.sum())

    @property
    def labels(self) -> pd.Index:
        """The rare species, in the community's order."""
        return self.community.y.columns[self.is_rare]

    def records(self) -> sparse.csc_array:
        """Sites by rare species."""
        return as_matrix(self.community.y)[:, np.flatnonzero(self.is_rare)]

    def backbone(self) -> Community:
        """The community of the other species."""
        return self.community._subset(np.ones(len(self.community.y), bool), ~self.is_rare, [])

    def notes(self) -> list[str]:
        """What a user should know of the parting, and of the records."""
        notes = [
            f"The backbone is the {(~self.is_rare).sum():,} species with at least "
            f"{counted(self.least, 'occurrence')}. The other {len(self):,} are each fitted given "
            "it, which is an approximation: they inform neither the factors nor the trait effects, "
            "and they are left out of associations, scores and checks.",
            *Probit.notes(as_matrix(self.community.y).data[None]),
        ]
        if (unseen := self.occurrences == 0).any():
            names = listing(self.community.y.columns[unseen], 5)
            notes.append(
                f"{unseen.sum():,} species never seen ({names}): the estimates for them rest on "
                "the other species."
            )
        return notes


def rare_species(community: Community, least: int) -> RareSpecies:
    """Find the species with fewer than `least` occurrences."""
    least, occurrences = whole_number("backbone", least, 1), tallies(community.y, axis=0)[0]
    return RareSpecies(community, least, occurrences < least, occurrences)


def check_backbone(rare: RareSpecies, families: tuple[str, ...]) -> None:
    """Refuse a backbone that is too small or large, and records that are not for presence."""
    if others := sorted(set(families) - {"probit"}):
        raise InputError(
            f"backbone= (--backbone) fits presence and absence only, and not {listing(others)}. "
            'Use family="probit", or drop the rare species with min_occurrences and leave out '
            "backbone=."
        )
    ranked, common = np.sort(rare.occurrences)[::-1], int((~rare.is_rare).sum())
    if common < 2:
        fix = "The second commonest has none, so there is nothing to fit jointly."
        if len(ranked) > 1 and ranked[1]:
            fix = f"Lower backbone= to {ranked[1]:,} or less."
        raise InputError(
            f"A backbone needs two species or more, and {common} of them "
            f"{'has' if common else 'have'} {counted(rare.least, 'occurrence')}. {fix}"
        )
    if common > MOST_JOINT_SPECIES:
        raise InputError(
            f"The backbone has {common:,} species, and the limit is {MOST_JOINT_SPECIES:,}. "
            f"Raise backbone= to {ranked[MOST_JOINT_SPECIES] + 1:,} or more."
        )
    y, cells = rare.community.y, as_matrix(rare.community.y).tocoo()
    for wrong, text in Probit.rules(cells.data[None]):
        if wrong.any():
            first = int(wrong.argmax())
            site, species = y.index[cells.coords[0][first]], y.columns[cells.coords[1][first]]
            raise InputError(
                f"{rare.community.source}, row '{site}', column '{species}': "
                f"{cells.data[first]:g} {text}."
            )


def check_joint(community: Community) -> None:
    """Refuse more species than can be fitted jointly."""
    if (species := community.y.shape[1]) > MOST_JOINT_SPECIES:
        raise InputError(
            f"{community.source} has {species:,} species, and at most {MOST_JOINT_SPECIES:,} can "
            "be fitted jointly. Fit the rarer ones given the rest with backbone=10 (--backbone), "
            "or leave them out with min_occurrences."
        )
