"""What the report says of occupancy and detection."""

from collections.abc import Iterator

from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries.estimates import summary
from jsdm.common.wording import counted, joined


def detection_findings(result: Result) -> Iterator[str]:
    """How easily species are seen, and how much of the community was missed."""
    if result.model.detection is None:
        return
    rates, occupancy = summary(result, "detection_rate")["mean"], summary(result, "occupancy")
    needed = summary(result, "visits_needed")["median"].quantile(0.5, interpolation="higher")
    yield (
        f"Where it is present, the median species is seen on {rates.median():.0%} of visits "
        f"(species range from {rates.min():.0%} to {rates.max():.0%}), and takes "
        f"{counted(int(needed), 'visit')} to be found with 95% certainty. An average unit holds "
        f"{occupancy['mean'].sum():.1f} species, of which {occupancy['observed'].sum():.1f} were "
        "seen. The findings below are about occupancy, and explanatory power about being seen."
    )


def detection_methods(result: Result) -> Iterator[str]:
    """The sentences for the paragraph on methods."""
    if (visits := result.model.detection) is None:
        return
    terms = visits.design.formula if len(visits.design.terms) > 1 else "an intercept"
    yield (
        f"The units, given by {joined(result.model.observations.visits)}, had "
        f"{counted(len(visits.community.y), 'visit')} in all. We separated occupancy from "
        "detection (Dorazio and Royle 2005), assuming that occupancy did not change between "
        "visits and that no species was recorded where it was absent. Detection had a probit "
        f"model with {terms}, and a hierarchy of its own of the kind that follows for occupancy."
    )
