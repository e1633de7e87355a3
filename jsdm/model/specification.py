"""A model: a community with its designs, families, priors and levels."""

import copy
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from jsdm.common.arguments import whole_number
from jsdm.common.wording import counted, listing
from jsdm.community import incomplete
from jsdm.community.community import Community
from jsdm.errors import InputError, note
from jsdm.formula.design import Design, build_design, check_term
from jsdm.formula.terms import columns_used, expand, without_surfaces
from jsdm.model.backbone import RareSpecies, check_backbone, check_joint, rare_species
from jsdm.model.families import families_of, find_family
from jsdm.model.groupings import Grouping, group
from jsdm.model.groups import Groups
from jsdm.model.level_columns import check_level
from jsdm.model.levels import Level, level_from_record, level_names, level_record, unit_columns
from jsdm.model.many_terms import Reduction, Selection, with_reduced
from jsdm.model.multipliers import Multiplier, as_formula
from jsdm.model.observations import Observations
from jsdm.model.presets import find_preset
from jsdm.model.priors import CUSP, MGP, SIS, Prior, as_prior, prior_from_record, prior_record
from jsdm.model.response_checks import check_limits, check_responses, mixture_notes
from jsdm.model.responses import Responses
from jsdm.model.surfaces import Surface, basis_of, is_space, make_surfaces, surface_points
from jsdm.model.visits import check_repeats, check_steady, made_visits, visit_columns


class Specification:
    """Everything that defines a posterior.

    `formula` gives the site terms, and `trait_formula` the traits that explain the coefficients and
    the sparsity pattern. `sparsity_formula` gives the latter other traits. `levels` lists all
    random levels; the default is one with a unit per row. `offset` is a term such as "log(Effort)",
    for counts and hurdle amounts. A community's tree is used unless `phylogeny` is False.
    `trials` is a site column, or one number, for binomial species.
    `drop_incomplete` leaves out the sites and species that lack a value that the model needs.
    With `backbone`, `community` is the species with that many occurrences, and `rare` has the rest.
    With `visits`, `community` has a row per unit, and `detection` is a model of the visits.
    """

    responses: Responses
    groups: Groups
    levels: tuple[Grouping, ...]
    detection: "Specification | None"

    def __init__(
        self,
        community: Community,
        formula: str | None,
        trait_formula: str | None = None,
        preset: str = "default",
        prior: Prior | None = None,
        family: Any = "probit",
        levels: Sequence[Level] | None = None,
        offset: str | None = None,
        *,
        sparsity_formula: str | None = None,
        phylogeny: bool | None = None,
        drop_incomplete: bool = False,
        trials: str | int | None = None,
        backbone: int | None = None,
        smooth: bool = False,
        select: Any = False,
        reduce: str | None = None,
        gradients: int | None = None,
        visits: str | Sequence[str] | None = None,
        detection: str | None = None,
    ) -> None:
        if not isinstance(community, Community):
            raise InputError("A model needs a jsdm.Community, as jsdm.read_community returns.")
        if backbone is None:
            check_joint(community)
        chosen = _as_levels(levels)
        by_species = dict(zip(community.y, families_of(family, community.y.columns), strict=True))
        if keys := visit_columns(visits, detection, community.sites):
            community = made_visits(community)
            if drop_incomplete:
                community = incomplete.drop_incomplete(community, detection, None, None, keys)
        names = list(map(str, Observations(community, keys).units.sites.columns))
        columns = [name for level in chosen for name in unit_columns(level)]
        columns += [trials] if isinstance(trials, str) else []
        formula, smoothed = without_surfaces(formula, names, partial(is_space, community=community))
        in_use = [*columns, *keys, *(community.coordinate_names or ())]
        formula, reduced = with_reduced(formula, reduce, names, in_use)
        by_terms = {level.by: as_formula(level.by, community.sites) for level in chosen if level.by}
        if drop_incomplete:
            community = incomplete.drop_incomplete(
                community, formula, trait_formula, offset, columns
            )
            if sparsity_formula is not None:
                community = incomplete.drop_incomplete(community, None, sparsity_formula)
            for term in by_terms.values():
                community = incomplete.drop_incomplete(community, term, None)
        families = tuple(by_species[name] for name in community.y)
        observed, notes = Observations(community, keys, offset, None), []
        if keys:
            placed = smooth or smoothed or any(level.spatial for level in chosen)
            terms = [term for text in (formula, *by_terms.values()) for term in expand(text, names)]
            notes += _check_visits(observed, families, [*columns, *columns_used(terms)], placed)
        community = observed.units
        build = partial(build_design, centred=find_preset(preset).centre_variables)
        self.design = build(community.sites, formula, what="sites", reduced=reduced)
        self.surfaces = make_surfaces(self.design, community, smoothed, smooth)
        self.reduction = Reduction.of(self.design, reduced, gradients)
        self.selection = Selection.of(self.design, select, self.reduction)
        self.multipliers = {by: Multiplier.of(by, community.sites) for by in by_terms}
        self.trait_design = build(community.traits, trait_formula, what="traits")
        self.sparsity_design = self.trait_design
        if sparsity_formula is not None:
            self.sparsity_design = build(community.traits, sparsity_formula, what="traits")
        self.rare: RareSpecies | None = None
        self.observations = observed
        if backbone is not None:
            if parts := self.special_parts:
                raise InputError(
                    f"backbone= does not go with {listing(parts)}. Leave out one or the other."
                )
            check_backbone(rare := rare_species(community, backbone), families)
            if len(rare):
                community = self._keep_backbone(rare)
                families = families[: community.y.shape[1]]
                observed = replace(observed, rows=community)
            else:
                note(
                    f"No species is too rare for backbone={rare.least}, so all are fitted jointly."
                )
        for level in chosen:
            check_level(level, community.sites)
        if offset is not None:
            check_term(community.sites, offset)
        notes += self.rare.notes() if self.rare else check_responses(observed.rows, families)
        self.preset = preset
        self.coefficient_prior = find_preset(preset).coefficients_for(len(families))
        self.prior = find_preset(preset).loadings if prior is None else as_prior(prior)
        self.offset_term, self.trials = offset, _checked_trials(trials, families, community)
        self.uses_phylogeny = community.tree is not None if phylogeny is None else bool(phylogeny)
        observed = replace(observed, trials=self.trials)
        self._lay_over(observed, families, chosen, find_preset(preset).separate, None)
        self._check_parts()
        if keys:
            self._add_detection(build(observed.rows.sites, detection, what="sites"))
        notes += mixture_notes(self.responses, self.groups, offset)
        if self.uses_phylogeny and "gaussian" in families and find_preset(preset).standardise:
            notes += (
                "Gaussian responses are standardised one by one, which makes their phylogenetic "
                'signal too low. If all have one unit, preset="hmsc" avoids that.',
            )
        self.notes = (*notes, *(text for grouping in self.levels for text in grouping.notes))
        for text in self.notes:
            note(text)

    def _keep_backbone(self, rare: RareSpecies) -> Community:
        """Set the rare species aside. Traits keep the terms and scaling of the whole community."""
        self.rare, shared = rare, self.sparsity_design is self.trait_design
        self.trait_design, sparsity = (
            replace(design, matrix=design.matrix[~rare.is_rare])
            for design in (self.trait_design, self.sparsity_design)
        )
        self.sparsity_design = self.trait_design if shared else sparsity
        return rare.backbone()

    def _add_detection(self, design: Design) -> None:
        """Model the visits with the same traits, tree and hierarchy, and with no factors."""
        layer = copy.copy(self)
        layer.design, layer.surfaces, layer.multipliers, layer.notes = design, (), {}, ()
        layer.selection = layer.reduction = None
        layer.coefficient_prior = find_preset(self.preset).coefficients
        layer._lay_over(Observations(self.all_rows), self.responses.families, (), False, None)
        self.detection = layer

    @property
    def special_parts(self) -> list[str]:
        """What makes a model more than plain terms and factors for each row.

        :meta private:
        """
        parts = {
            "surfaces": self.surfaces,
            "select=": self.selection,
            "reduce=": self.reduction,
            "by=": self.multipliers,
            "visits=": self.observations.visits,
        }
        return [name for name, part in parts.items() if part]

    @cached_property
    def regressors(self) -> np.ndarray:
        """The fitted sites' terms, and then the functions of any surfaces.

        :meta private:
        """
        matrix, points = self.design.matrix, surface_points(self.surfaces, self.community)
        return np.hstack([matrix, basis_of(self.surfaces, matrix, points)])

    @property
    def surface_bounds(self) -> np.ndarray:
        """Where each surface's functions start among the `regressors`, and where the last end.

        :meta private:
        """
        return np.cumsum([len(self.design.terms), *map(len, self.surfaces)])

    @property
    def needs_coordinates(self) -> bool:
        """Whether predictions depend on where a site is.

        :meta private:
        """
        return any(g.kind.mapped for g in self.levels) or any(s.reach for s in self.surfaces)

    @property
    def all_rows(self) -> Community:
        """All the data: every observed row, and any species outside the backbone too.

        :meta private:
        """
        return self.observations.rows if self.rare is None else self.rare.community

    def _lay_over(
        self,
        observations: Observations,
        families: tuple[str, ...],
        levels: Sequence[Level],
        separate: bool,
        learned: dict[str, Any] | None,
    ) -> None:
        self.observations = observations
        self.community = community = observations.units
        self.detection = None
        if self.selection is not None:
            self.coefficient_prior = replace(self.coefficient_prior, tau=0.0)
        self.responses = Responses(community.y, families, learned)
        self.groups = Groups.of(self.responses, separate)
        self.levels = tuple(
            group(
                level,
                level.prior or self.prior,
                community,
                name,
                self.multipliers.get(level.by or ""),
            )
            for level, name in zip(levels, level_names(levels), strict=True)
        )
        self.offset = None if self.offset_term is None else self.observations.effort.offset

    def _check_parts(self) -> None:
        units = self.community
        check_limits(self.responses, units.y, self.observations.effort, units.source)
        for grouping in self.levels:
            _check_limit(grouping, self.sparsity_design.matrix[self.responses.species])
        if self.uses_phylogeny and self.community.tree is None:
            raise InputError("phylogeny=True needs a tree. Give the community one with tree=.")
        if self.offset is not None and not any(f.takes_offset for f in self.responses.layout.parts):
            raise InputError(
                f"The offset {self.offset_term} applies to counts, successes and hurdle "
                "amounts, and this model has none. Put the term in the formula, or choose such a "
                "family."
            )
        if self.responses.labels.has_duplicates:
            name = self.responses.labels[self.responses.labels.duplicated()][0]
            raise InputError(f"'{name}' names both a species and a hurdle's amount. Rename it.")

    def relatedness(self) -> np.ndarray | None:
        """The phylogenetic correlation of the columns. Those of unlike quantities are unrelated.

        :meta private:
        """
        if not self.uses_phylogeny or self.community.tree is None:
            return None
        species, blocks = self.responses.species, self.groups.blocks
        correlation = self.community.tree.correlation()[np.ix_(species, species)]
        return correlation * (blocks[:, None] == blocks)

    def take(self, rows: np.ndarray) -> Self:
        """The same model, with the same terms and scaling, on the sites at these positions.

        Of a model with a backbone, only the backbone is taken.

        :meta private:
        """
        return self.from_record(
            {**self.record(), "notes": [], "backbone": None}, self.observations.rows_of(rows), self
        )

    def record(self) -> dict[str, Any]:
        """The model without its data, as plain values and arrays.

        :meta private:
        """
        shared = self.sparsity_design is self.trait_design
        optional = {
            "backbone": self.rare is not None and self.rare.least,
            "surfaces": [vars(surface) for surface in self.surfaces],
            "selection": self.selection and asdict(self.selection),
            "reduction": self.reduction and asdict(self.reduction),
            "multipliers": {by: own.record() for by, own in self.multipliers.items()},
            "visits": list(self.observations.visits),
            "detection": self.detection and self.detection.design.recipe(),
        }
        return {
            "design": self.design.recipe(),
            "trait_design": self.trait_design.recipe(),
            "sparsity_design": None if shared else self.sparsity_design.recipe(),
            "preset": self.preset,
            "prior": prior_record(self.prior),
            "families": list(self.responses.families),
            "levels": [level_record(grouping.level) for grouping in self.levels],
            "offset": self.offset_term,
            "trials": self.trials,
            "separate": self.groups.separate,
            "skewed": self.coefficient_prior.skewed,
            "learned": self.responses.learned(),
            "phylogeny": self.uses_phylogeny,
            "notes": list(self.notes),
            **{name: part for name, part in optional.items() if part},
        }

    @classmethod
    def from_record(
        cls, record: dict[str, Any], community: Community, priors_of: "Specification | None" = None
    ) -> Self:
        """The inverse of `record`. A record holds no code, so `priors_of` may lend its priors.

        :meta private:
        """
        model, record = cls.__new__(cls), _upgraded(record)
        model.trials = record["trials"]
        keys = tuple(record.get("visits", ()))
        observed = Observations(community, keys, record["offset"], model.trials)
        community = observed.units
        model.design = Design.from_recipe(record["design"], community.sites)
        model.trait_design = Design.from_recipe(record["trait_design"], community.traits)
        model.sparsity_design = model.trait_design
        if record["sparsity_design"] is not None:
            model.sparsity_design = Design.from_recipe(record["sparsity_design"], community.traits)
        model.surfaces = tuple(Surface(**surface) for surface in record.get("surfaces", ()))
        model.selection = Selection(**record["selection"]) if "selection" in record else None
        model.reduction = Reduction(**record["reduction"]) if "reduction" in record else None
        model.multipliers = {
            by: Multiplier.from_record(own, community.sites)
            for by, own in record.get("multipliers", {}).items()
        }
        model.rare = None
        if record.get("backbone"):
            community = model._keep_backbone(rare_species(community, record["backbone"]))
            observed = replace(observed, rows=community)
        model.preset, model.offset_term = record["preset"], record["offset"]
        model.uses_phylogeny, model.notes = record["phylogeny"], tuple(record["notes"])
        model.prior = prior_from_record(record["prior"])
        model.coefficient_prior = replace(
            find_preset(model.preset).coefficients, skewed=record["skewed"]
        )
        levels = [level_from_record(level) for level in record["levels"]]
        if priors_of is not None:
            model.prior, levels = priors_of.prior, [grouping.level for grouping in priors_of.levels]
        model._lay_over(
            observed, tuple(record["families"]), levels, record["separate"], record["learned"]
        )
        if keys:
            model._add_detection(Design.from_recipe(record["detection"], observed.rows.sites))
        return model

    def __repr__(self) -> str:
        n, p = self.community.y.shape
        counts = Counter(self.responses.families)
        prior = self.coefficient_prior
        covariance = "learned" if prior.learn_covariance else "I"
        numbers = f"sigma_b={prior.sigma_b:g}, V {covariance}, tau={prior.tau:g}"
        lines = [
            ("Family", ", ".join(f"{name} ({count} species)" for name, count in counts.items())),
            ("Site terms", ", ".join(self.design.terms)),
            ("Trait terms", ", ".join(self.trait_design.terms)),
            ("Coefficients", numbers + ", skewed" * prior.skewed),
        ]
        if self.rare is not None:
            parted = f"{p:,} species with {self.rare.least:,} occurrences or more"
            lines.insert(0, ("Backbone", f"{parted}; {len(self.rare):,} others given it"))
            p += len(self.rare)
        if self.detection is not None:
            visits, keys = self.detection.community.y, listing(self.observations.visits)
            lines.insert(2, ("Detection terms", ", ".join(self.detection.design.terms)))
            lines.insert(0, ("Visits", f"{len(visits):,}, to units of {keys}"))
        if self.surfaces:
            sizes = (f"{surface.name}, {len(surface)} functions" for surface in self.surfaces)
            lines.append(("Surfaces", "; ".join(sizes)))
        if self.selection is not None:
            lines.append(("Selected among", ", ".join(self.selection.terms)))
        if self.reduction is not None:
            terms = ", ".join(self.design.terms[term] for term in self.reduction.terms)
            lines.append(("Reduced", f"{terms}, to {counted(self.reduction.count, 'gradient')}"))
        if self.sparsity_design is not self.trait_design:
            lines.append(("Sparsity terms", ", ".join(self.sparsity_design.terms)))
        if self.offset_term is not None:
            lines.append(("Offset", self.offset_term))
        if self.trials is not None:
            lines.append(("Trials", str(self.trials)))
        if len(self.groups) > 1:
            lines.append(("Trait effects", f"separate for {', '.join(self.groups.names)}"))
        if self.uses_phylogeny:
            lines.append(("Phylogeny", "a learned signal in the coefficients"))
        columns = len(self.responses.labels)
        lines += [(f"Level {level.name}", _describe(level, columns)) for level in self.levels]
        title = f"Joint species distribution model: {n} sites, {p} species, preset '{self.preset}'"
        return "\n".join([title, *(f"  {name + ':':<16} {text}" for name, text in lines)])


def _upgraded(record: dict[str, Any]) -> dict[str, Any]:
    """Up to format 2, the coefficients' prior was never skewed.

    In format 1 all columns were one group, and the default was what is now "sparse".
    """
    record = {"skewed": False, **record}
    if "separate" in record:
        return record
    preset = "sparse" if record["preset"] == "default" else record["preset"]
    return {**record, "preset": preset, "separate": False, "trials": None, "learned": None}


def _check_visits(
    observed: Observations, families: tuple[str, ...], used: list[str], placed: Any
) -> list[str]:
    """Check that the rows suit a model of detection, and give any notes."""
    rows = observed.rows
    if others := set(families) - {"probit"}:
        raise InputError(
            f"visits= models presence, and not the family {listing(sorted(others))}. Leave out "
            "family=, or model the amounts with a level for the unit in place of visits=."
        )
    check_steady(rows.sites, observed.unit, used)
    if placed and rows.coordinates is not None:
        check_steady(rows.coordinates, observed.unit, map(str, rows.coordinates))
    return list(check_repeats(rows.y, observed.unit, observed.visits))


def _checked_trials(
    trials: Any, families: tuple[str, ...], community: Community
) -> str | int | None:
    needed = any(find_family(name).takes_trials for name in set(families))
    if trials is None and needed:
        raise InputError(
            "Binomial species need trials= (--trials): the site column that holds the number of "
            "pins, subplots or visits, or one number for all sites."
        )
    if trials is not None and not needed:
        raise InputError('trials= is for family="binomial", which no species has. Leave it out.')
    if isinstance(trials, str) and trials not in community.sites.columns:
        raise InputError(
            f"trials= names '{trials}', which is not among the site columns "
            f"({listing(community.sites.columns) or 'none'})."
        )
    return trials if trials is None or isinstance(trials, str) else whole_number("trials", trials)


def _check_limit(grouping: Grouping, traits: np.ndarray) -> None:
    """Refuse a prior that fixes more factors than its level may have."""
    prior, most = grouping.prior, grouping.level.max_factors
    if most is None or isinstance(prior, SIS):
        return
    if isinstance(prior, MGP | CUSP):
        fixed = (prior.n_factors or 0) - isinstance(prior, CUSP)
    else:
        fixed = prior.variance(prior.draw_scales(np.random.default_rng(0), traits), traits).shape[1]
    if fixed > most:
        raise InputError(
            f"The prior of the level '{grouping.name}' fixes {fixed} factors, and max_factors is "
            f"{most}. Change one of them."
        )


def _describe(grouping: Grouping, n_columns: int) -> str:
    parts = [f"{len(grouping.units)} units"]
    if grouping.kind.placed:
        exact = grouping.neighbours == len(grouping.units) - 1
        process = "exact process" if exact else f"{grouping.neighbours} nearest neighbours"
        parts.append(f"{grouping.kind.value} ({process})")
    if grouping.level.max_factors:
        parts.append(f"at most {counted(grouping.level.max_factors, 'factor')}")
    prior = repr(grouping.prior)
    if isinstance(grouping.prior, SIS):
        prior = prior.replace("c_p=None", f"c_p={grouping.prior.ceiling(n_columns):.3g}")
    return ", ".join([*parts, prior])


def _as_levels(levels: Sequence[Level] | None) -> tuple[Level, ...]:
    if levels is None:
        return (Level(),)
    given = [levels] if isinstance(levels, Level | str) else list(levels)
    chosen = tuple(Level(level) if isinstance(level, str) else level for level in given)
    for level in chosen:
        if not isinstance(level, Level):
            raise InputError(f'levels= holds {level!r}. Give levels such as jsdm.Level("Plot").')
    for name, count in Counter(level_names(chosen)).items():
        if count > 1:
            raise InputError(
                f"Two levels are called '{name}'. List each once, or copy or rename its column."
            )
    return chosen


def prior_units(model: Specification) -> tuple[np.ndarray, np.ndarray]:
    """Each column's centre and scale. The priors apply to (value - centre) / scale."""
    responses = model.responses
    centre, scale = np.zeros(len(responses.labels)), np.ones(len(responses.labels))
    if find_preset(model.preset).standardise:
        for part in (part for part in responses.layout.parts if part.standardised):
            values = part.for_sampler(responses.records(part.columns), model.observations.effort)
            if part.shares_units and model.groups.separate:  # Format 1 has neither.
                values = values.reshape(1, -1)
            centre[part.columns], scale[part.columns] = np.transpose(
                [*map(part.standard_units, values)]
            )
    return centre, scale
