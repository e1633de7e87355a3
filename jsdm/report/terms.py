"""What the report says of surfaces, selected terms and gradients."""

from collections.abc import Iterator

from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries.associations import SUPPORTED
from jsdm.analysis.summaries.estimates import summary
from jsdm.common.wording import counted, joined
from jsdm.model.surfaces import surface_variables

_NAMED = 5


def term_findings(result: Result) -> Iterator[str]:
    """How large the surfaces are, which terms most species have, and what makes up gradients."""
    model = result.model
    if model.surfaces:
        sizes = joined(
            f"{row['mean']:.2f} for {name} (90% interval {row['lower']:.2f} to {row['upper']:.2f})"
            for name, row in summary(result, "surface_scale").iterrows()
        )
        yield (
            f"Each species' own surfaces have a typical size, on the predictor's scale, of "
            f"{sizes}. They can take over from the plain terms, so read the response curves "
            "before the coefficients."
        )
    if model.selection is not None:
        chances = summary(result, "inclusion")["mean"]
        counts = (
            (chances > 0.5).groupby(level="term", sort=False).sum().sort_values(ascending=False)
        )
        most = joined(
            f"{name} for {count:,}" for name, count in counts[counts > 0][:_NAMED].items()
        )
        yield (
            f"Of {counted(len(counts), 'group')} of terms, {(counts > 0).sum():,} are more likely "
            f"in than out for some species{f', led by {most}' * bool(most)}."
        )
    if model.reduction is not None:
        for number, (_, own) in enumerate(
            summary(result, "gradient").groupby(level=0, sort=False), 1
        ):
            weights = own["mean"][own["support"] >= SUPPORTED].droplevel(0)
            leading = weights.sort_values(key=abs, ascending=False)[:_NAMED]
            parts = joined(f"{name} ({weight:+.2f})" for name, weight in leading.items())
            yield f"Gradient {number} " + (f"is led by {parts}." if parts else "has no clear part.")


def term_methods(result: Result) -> Iterator[str]:
    """The sentences for the paragraph on methods."""
    model = result.model
    if model.surfaces:
        over = "; ".join(
            f"{joined(surface_variables(surface, model.design))} ({len(surface) - 1} functions)"
            for surface in model.surfaces
        )
        yield (
            f"Each species also had its own Gaussian process surfaces, over {over}. Their kernels "
            "were Matérn 3/2 in covariates and exponential in space, and each had a half-normal "
            "scale that the species shared, as they did a few learned shapes."
        )
    if model.selection is not None:
        chance = "learned" if None in model.selection.chance else "fixed"
        yield (
            f"Each species could leave out any of {joined(model.selection.terms)}, with {chance} "
            "prior probabilities (Kuo and Mallick 1998)."
        )
    if model.reduction is not None:
        terms = joined(model.design.terms[term] for term in model.reduction.terms)
        yield (
            f"The terms {terms} acted through {counted(model.reduction.count, 'learned gradient')} "
            "(reduced-rank regression)."
        )
