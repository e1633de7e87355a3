"""Which columns share trait effects, a covariance of coefficients and a phylogenetic signal."""

from dataclasses import dataclass

import numpy as np

from jsdm.model.responses import Responses


@dataclass(frozen=True, eq=False)
class Groups:
    """Each column's group, the groups' `names`, and the `blocks` within which columns are related.

    Unlike quantities are kept `separate`: each family, and each hurdle's amounts. Otherwise there
    is one group, as in Hmsc and in fits of format 1, and only amounts are unrelated to the rest.
    `subjects` are the groups in a sentence, as in "For presence, ...".
    """

    separate: bool
    index: np.ndarray
    names: tuple[str, ...]
    subjects: tuple[str, ...]
    blocks: np.ndarray

    @classmethod
    def of(cls, responses: Responses, separate: bool) -> "Groups":
        layout = responses.layout
        is_amount = (np.arange(len(layout.species)) >= layout.n_species).astype(int)
        if not separate:
            return cls(separate, np.zeros_like(is_amount), ("all",), ("all species",), is_amount)
        names = [responses.families[layout.species[part.columns[0]]] for part in layout.parts]
        families, hurdles = names[: len(layout.species_parts)], names[len(layout.species_parts) :]
        amounts = ["amount"] if len(hurdles) == 1 else [f"{name} amount" for name in hurdles]
        subjects = [f"the {'presence of ' * (name in hurdles)}{name} species" for name in families]
        subjects += [f"the amounts of {name} species" for name in hurdles]
        if len(families) == len(hurdles) == 1:
            subjects = ["presence", "amounts"]
        index = layout.by_column(layout.parts.index)
        return cls(separate, index, (*families, *amounts), tuple(subjects), index)

    def __len__(self) -> int:
        return len(self.names)

    def label(self, names: tuple[str, ...]) -> list[str]:
        """Each name for each group in turn. The first group's stay as they are."""
        return [*names, *(f"{name} [{group}]" for group in self.names[1:] for name in names)]

    def about(self, group: int, words: str) -> str:
        """Begin a sentence with these words, after naming its group if there are several."""
        return (
            f"For {self.subjects[group]}, {words}"
            if len(self) > 1
            else words[0].upper() + words[1:]
        )
