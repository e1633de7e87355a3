"""Small fits of simulated data as a release saved them, and what that release said of them.

Run this file with a release installed, to write that release's folder; or give it a folder's name
and some of the models, for a format that no release has yet. The folders of earlier releases stay
as they are: they are the proof that users' files still mean what they meant.
"""

import dataclasses
import sys
import warnings
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest import mock

import numpy as np

import jsdm
from jsdm.fitting import driver, workers
from jsdm.fitting.checkpoint import Checkpoint
from tests.tiny_runs import TREE, model_of_amounts, tiny_community
from tests.verification.joint import relatedness

RUN = {"warmup": 40, "thin": 1, "chains": 2, "seed": 1, "jobs": 1, "progress": False}
#: The cut-off run was to have this many draws in each chain.
PLANNED_DRAWS = 12


def models():
    presence, counts = tiny_community(), tiny_community(counts=True)
    classes = jsdm.Community(counts.y.clip(upper=3), counts.sites)
    space_and_time = [jsdm.Level("Plot", spatial=True), jsdm.Level("Year", temporal=True)]
    return {
        "hurdle-with-traits": jsdm.Model(counts, "Temp + Habitat", "log(Mass)", family="hurdle"),
        "interaction": jsdm.Model(presence, "Year * Habitat + Temp + I(Temp^2) + Year:Temp"),
        "space-time-tree": jsdm.Model(
            tiny_community(tree=TREE), "Temp", "log(Mass)", levels=space_and_time
        ),
        "counts-with-offset": jsdm.Model(
            counts, "Temp", family="negative_binomial", offset="log(Effort)"
        ),
        "ordinal": jsdm.Model(classes, "Temp + Habitat", family="ordinal"),
        "amounts": model_of_amounts(),
        "hurdle-of-counts": jsdm.Model(
            counts, "Temp", "log(Mass)", family="hurdle_negative_binomial"
        ),
    }


def answers(fit):
    """Tables that a user may have published."""
    sites = fit.model.community.sites
    later = sites.head(6).assign(Temp=sites["Temp"].head(6) + 0.7, Year=2003)
    later.index = [f"new{i}" for i in range(len(later))]
    tables = {
        "coef": fit.summary(),
        "coef in own units": fit.summary(units="original"),
        "trait effects": fit.summary("trait_effect"),
        "correlation": fit.correlation(),
        "variance": fit.variance_partitioning(),
        "fitted": fit.predict(),
        "fitted presence": fit.predict(kind="presence"),
        "predicted": fit.predict(later),
    }
    return {name: table.select_dtypes("number") for name, table in tables.items()}


def as_arrays(tables):
    """Each table's values and labels, in a form that needs no pickle."""
    return {
        f"{name}/{part}": values
        for name, table in tables.items()
        for part, values in {
            "values": table.to_numpy(float),
            "rows": np.array([str(label) for label in table.index]),
            "columns": np.array([str(label) for label in table.columns]),
        }.items()
    }


def flattened(value, name="problem"):
    """Every array, number and word in what the sampler is given, by its dotted name."""
    if dataclasses.is_dataclass(value):
        parts = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        parts.pop("cache", None)
        if "metric" in parts:  # In format 1 a level had the radius alone.
            parts["radius"] = value.metric.radius
        if "kinship" in parts:  # Format 1's sampler took the tree as a matrix.
            parts["relatedness"] = value.kinship and relatedness(value.kinship)
    elif isinstance(value, dict):
        parts = value
    elif isinstance(value, tuple):
        parts = {"count": len(value), **dict(enumerate(value))}
    else:
        return {name: np.array("None" if value is None else value)}
    return {
        full_name: values
        for key, part in parts.items()
        for full_name, values in flattened(part, f"{name}.{key}").items()
    }


@contextmanager
def handed_to_the_sampler():
    """Give a dict that fills with the data and priors of the chains started inside the block."""
    seen, make_chain = {}, workers.make_chain

    def watched(problem, **options):
        seen.update(flattened(problem))
        return make_chain(problem, **options)

    with mock.patch.object(workers, "make_chain", watched):
        yield seen


def write_finished(model, path):
    with handed_to_the_sampler() as problem:
        model.fit(draws=5, **RUN).save(path, overwrite=True)
    fit = jsdm.load(path)
    draws = {f"draws/{name}": values.to_numpy() for name, values in fit.posterior.items()}
    np.savez_compressed(path.with_suffix(".npz"), **problem, **draws, **as_arrays(answers(fit)))


def write_cut_off(path):
    """Stop a run as a crash would, when each chain has saved some of its draws."""
    model = jsdm.Model(
        tiny_community(counts=True), "Year * Habitat + Temp", "log(Mass)", family="hurdle"
    )
    save, saved = Checkpoint.save, {}

    def save_until_the_crash(self, track, snapshot):
        if len(saved) == RUN["chains"] and min(saved.values()) >= 4:
            raise InterruptedError
        save(self, track, snapshot)
        saved[track.index] = len(track.log)

    with (
        mock.patch.multiple(driver, SAVE_SECONDS=0, SAVING_SHARE=np.inf, _MOST_GROWTH=1),
        mock.patch.object(Checkpoint, "save", save_until_the_crash),
        handed_to_the_sampler() as problem,
        suppress(InterruptedError),
    ):
        model.fit(draws=PLANNED_DRAWS, checkpoint=path, **RUN)
    path.with_name(f"{path.name}.chains").joinpath("lock").unlink(missing_ok=True)
    kept = model.fit(draws=min(saved.values()), **RUN).posterior["coef"].to_numpy()
    np.savez_compressed(path.with_suffix(".npz"), **problem, **{"draws/coef": kept})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    label, *chosen = sys.argv[1:] or [jsdm.__version__]
    (folder := Path(__file__).with_name(label)).mkdir(exist_ok=True)
    for name in chosen or models():
        write_finished(models()[name], folder / f"{name}.nc")
    if not chosen:
        write_cut_off(folder / "cut-off.nc")
