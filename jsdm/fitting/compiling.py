"""Compile what a run lacks before it starts, and say how much that is."""

from jsdm.common.wording import counted
from jsdm.fitting.progress import Progress
from jsdm.fitting.resources import Resources
from jsdm.fitting.workers import ChainRecipe
from jsdm.numerics.compiler import ahead
from jsdm.parallel import count_jobs


def needed(recipe: ChainRecipe) -> list[ahead.Version]:
    """The kernels of a sweep, found by going through one without running them."""
    if recipe.settings.sampler == "published":
        return []
    from jsdm.sampler.chain import Chain

    plain = recipe.settings.sampler == "plain"
    with ahead.rehearsal() as versions:
        Chain(recipe.problem, seed=0, index=0, warmup=0, plain=plain).rehearse()
    return list(dict.fromkeys(versions))


def compile_for(recipe: ChainRecipe, resources: Resources, progress: Progress) -> None:
    """Leave the sampler ready in this process."""
    versions = needed(recipe)
    if not (missing := ahead.not_cached(versions)):
        return
    progress.say(
        f"Compiling {len(missing)} of the {counted(len(versions), 'part')} of this model's "
        "sampler. Each takes a few seconds, and is kept for later runs."
    )

    def tell(done: int) -> None:
        progress.update(done, len(missing), "compiling")

    tell(0)
    ahead.compile_all(missing, count_jobs(resources.jobs), tell)
    progress.restart()
