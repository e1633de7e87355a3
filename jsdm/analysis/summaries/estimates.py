"""Estimates with their intervals and support, per standard deviation or in the user's units."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jsdm.analysis.posterior.covariance import BLOCK, draw_blocks
from jsdm.analysis.posterior.detection import detection_of
from jsdm.analysis.posterior.draws import pick
from jsdm.analysis.posterior.memo import remembered
from jsdm.analysis.posterior.quantities import OF_DETECTION, available
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries.many_terms import gradient_draws, inclusion
from jsdm.analysis.summaries.occupancy import RATES, rate_summary
from jsdm.analysis.summaries.trait_share import BEYOND_CHANCE, chance_level, share_draws
from jsdm.common.arguments import check_choice, check_share
from jsdm.errors import InputError, note
from jsdm.formula.design import Design

_SIGNED = ("coef", "trait_effect")
_OF_VISITS = (*OF_DETECTION, *RATES)
_INFLATED = 10


@remembered
def summary(
    result: Result,
    quantity: str = "coef",
    *,
    units: str = "standardised",
    scale: str = "conditional",
    probability: float = 0.9,
) -> pd.DataFrame:
    """Mean, sd, central interval and, where a sign is at stake, support."""
    quantities = available(result)
    model, layer = result.model, detection_of(result) if quantity in _OF_VISITS else result
    optional: dict[str, Any] = {"inclusion": model.selection, "gradient": model.reduction}
    optional |= dict.fromkeys(RATES, model.detection)
    if quantity in OF_DETECTION.keys() & quantities.keys():
        own = OF_DETECTION[quantity]
        return summary(layer, own, units=units, scale=scale, probability=probability)
    check_choice(
        "quantity",
        quantity,
        [*quantities, "trait_share", *(k for k, has in optional.items() if has)],
    )
    check_choice("units", units, ("standardised", "standardized", "original", "centred"))
    check_share("probability", probability)
    if quantity != "coef" and scale == "marginal":
        raise InputError(
            f'scale="marginal" is for coefficients, and not for {quantity!r}: each species has a '
            "scale of its own. Leave it out."
        )
    shrink = shrinkage(result, scale)
    if quantity == "trait_share":
        shares = share_draws(result)
        table = describe(shares.to_numpy(), probability).set_axis(shares.columns)
        return table.drop(columns="support").join(chance_level(result))
    if quantity in RATES:
        return rate_summary(result, quantity, probability)
    if quantity == "inclusion":
        return inclusion(result)
    if quantity == "gradient":
        weights = gradient_draws(result)
        return describe(weights.to_numpy(), probability).set_axis(weights.columns)
    chosen = quantities[quantity](result)
    values = chosen.values.reshape(-1, len(chosen.labels))
    if shrink is not None:
        values = (values.reshape(*shrink.shape, -1) * shrink[..., None]).reshape(values.shape)
    if units in ("original", "centred") and quantity in _SIGNED:
        values = _in_units(result, quantity, values, units)
    step = max(BLOCK // len(values), 1)
    blocks = (values[:, start : start + step] for start in range(0, values.shape[1], step))
    table = pd.concat([describe(block, probability) for block in blocks]).set_axis(chosen.labels)
    return table if quantity in _SIGNED else table.drop(columns="support")


def coefficient_table(result: Result) -> pd.DataFrame:
    """A row per species and term: as fitted, in original units, and marginal if that differs."""
    parts = [summary(result), summary(result, units="original").add_suffix("_original")]
    if shrinkage(result, "marginal") is not None:
        parts.append(summary(result, scale="marginal").add_suffix("_marginal"))
    return pd.concat(parts, axis=1).reset_index()


def species_rates(result: Result) -> pd.DataFrame:
    """Each species' occupancy, rate of detection and visits needed, side by side."""
    return pd.concat([summary(result, name).add_prefix(f"{name}_") for name in RATES], axis=1)


def readable_units(result: Result) -> str:
    """The units for an overview: "centred" if a far origin, as of a year, inflates some terms."""
    designs = (result.model.design, result.model.trait_design)
    bases = [design.prior_basis for design in designs if design.prior_basis is not None]
    return "centred" if any(np.abs(b).max() > _INFLATED for b in bases) else "standardised"


def trait_share(result: Result) -> pd.Series:
    """The mean shares, with a note for each overall one that is no more than chance."""
    if len(result.model.trait_design.terms) > 1:
        for sentence, beyond_chance in trait_findings(result):
            if not beyond_chance:
                note(f'{sentence} fit.summary("trait_share") gives this for each term.')
    return summary(result, "trait_share")["mean"].rename("trait_share")


def trait_findings(result: Result) -> Iterator[tuple[str, bool]]:
    """For each group of columns, the overall share in words, and whether it passes chance."""
    groups, terms = result.model.groups, len(result.model.design.terms)
    overall_rows = summary(result, "trait_share").iloc[terms :: terms + 1]
    for group, (_, overall) in enumerate(overall_rows.iterrows()):
        if len(groups) == 1 or (groups.index == group).sum() > 1:
            traits = groups.about(group, "traits")
            yield _trait_sentence(traits, overall), overall["p_value"] <= BEYOND_CHANCE


def _trait_sentence(traits: str, overall: pd.Series) -> str:
    share = "{mean:.0%} (90% interval {lower:.0%} to {upper:.0%})".format_map(overall)
    share += " of the differences among species, in commonness and in response to the covariates"
    chance = f"traits with no effect would seem to explain {overall['chance']:.0%} on average"
    if overall["p_value"] <= BEYOND_CHANCE:
        return f"{traits} account for {share}. That is more than chance: {chance}."
    return (
        f"{traits} explain no more than chance. They account for {share}, but {chance}, and at "
        f"least as much in {overall['p_value']:.0%} of surveys like this one."
    )


def shrinkage(result: Result, scale: str) -> np.ndarray | None:
    """Draws by columns: what takes coefficients to this scale. None if they are on it already."""
    check_choice("scale", scale, ("conditional", "marginal"))
    if scale == "conditional":
        return None
    blocks = (pick(result, "loadings", index) for index in draw_blocks(result))
    values = np.concatenate([np.einsum("spk,spk->sp", block, block) for block in blocks])
    for part in result.model.responses.layout.parts:
        variance = values[:, part.columns]
        with np.errstate(over="ignore"):
            values[:, part.columns] = part.absorb(variance, np.ones_like(variance))[0]
    return None if (values == 1).all() else values


def describe(values: np.ndarray, probability: float) -> pd.DataFrame:
    """A row for each column of draws: its mean, sd, central interval and support."""
    mean = values.mean(axis=0)
    lower, upper = np.quantile(values, [(1 - probability) / 2, (1 + probability) / 2], axis=0)
    return pd.DataFrame(
        {
            "mean": mean,
            "sd": values.std(axis=0, ddof=1) if len(values) > 1 else np.nan,
            "lower": lower,
            "upper": upper,
            "support": (values * np.sign(mean) > 0).mean(axis=0),
        }
    )


def _in_units(result: Result, quantity: str, values: np.ndarray, units: str) -> np.ndarray:
    terms = _converter(result.model.design, units)
    if quantity == "coef":
        return (values.reshape(-1, len(terms)) @ terms.T).reshape(values.shape)
    traits = _converter(result.model.trait_design, units)
    return (terms @ values.reshape(-1, len(terms), len(traits)) @ traits.T).reshape(values.shape)


def _converter(design: Design, units: str) -> np.ndarray:
    """The matrix that turns coefficients of standardised terms into those in other units."""
    if units == "centred":
        return design.to_prior(np.eye(len(design.terms)), axis=0)
    matrix = np.diag(1 / design.scale)
    matrix[0] -= design.center / design.scale
    return matrix
