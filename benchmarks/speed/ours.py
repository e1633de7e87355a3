"""Measurements of jsdm itself."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

import jsdm
from benchmarks.communities import NoData
from benchmarks.isolated import peak_megabytes
from benchmarks.speed import cases, efficiency
from benchmarks.speed.plan import STRUCTURES, Run
from jsdm.fitting.chains import AnyChain, make_chain, make_problem
from jsdm.fitting.length import default_length

#: Some updates come every few sweeps, so sweeps are timed in multiples of this many.
_CYCLE = 8
_QUICK_LENGTH = {"draws": 20, "warmup": 10, "thin": 1}


def time_chain(run: Run, folder: Path) -> dict[str, Any]:
    """Time one chain after its warm-up, and count its effective samples if the run says so."""
    model = cases.build(run.case, run.quick, preset="hmsc" if run.program == "mgp" else "default")
    chain = _warmed_chain(model, run, "plain" if run.program == "plain" else "exact")
    watched = efficiency.watched_species(model.community.y.shape[1])
    if run.mixing:
        sweeps, seconds = _sample(chain, run.seconds, watched, folder / "draws")
    else:
        sweeps, seconds = _advance_for(chain, run.seconds, time.process_time)
    usual = default_length(model)
    found = {
        "shape": model.community.y.shape,
        "sweeps": sweeps,
        "seconds": seconds,
        "factors": int(chain.draw()["level_n_factors"].sum()),
        "megabytes": peak_megabytes(),
        "default_sweeps": usual.chains * (usual.warmup + usual.draws * usual.thin),
    }
    del chain
    if run.program == "plain":
        found["floor"] = _floor(model.community.y.shape)
    if run.mixing:
        terms = len(model.design.terms)
        found |= efficiency.effective_samples([folder / "draws"], len(watched), terms)
    return found


def time_threads(run: Run, _: Path) -> dict[str, Any]:
    """Time the same plain sweeps of the same chain on one thread and on two, by the wall clock."""
    model = cases.build(run.case, run.quick)
    two = _warmed_chain(model, run, "plain", threads=2)
    warmed = two.snapshot()
    sweeps, on_two = _advance_for(two, run.seconds, time.perf_counter)
    del two
    options = {"seed": 1, "index": 0, "warmup": run.warmup, "sampler": "plain"}
    one = make_chain(make_problem(model), **options, snapshot=warmed)
    start = time.perf_counter()
    one.advance(sweeps)
    return {"sweeps": sweeps, "one": time.perf_counter() - start, "two": on_two}


def compare_starts(run: Run, _: Path) -> dict[str, Any]:
    """Fit from 1 and from 30 factors at the default length, and correlate the correlations."""
    model = cases.build(run.case, run.quick)
    options = {"jobs": 2, "progress": False, **(_QUICK_LENGTH if run.quick else {})}
    began = time.perf_counter()
    fits = [model.fit(seed=start, start_factors=start, **options) for start in (1, 30)]
    seconds = (time.perf_counter() - began) / 2
    pairs = np.triu_indices(model.community.y.shape[1], 1)
    return {
        "fit_seconds": seconds,
        "r": np.corrcoef([fit.correlation().to_numpy()[pairs] for fit in fits])[0, 1],
        "chains": fits[0].posterior.sizes["chain"],
        "factors": [float(fit.posterior["n_factors"].mean()) for fit in fits],
    }


def time_fit(run: Run, _: Path) -> dict[str, Any]:
    """Time the default fit on two cores by the wall clock, and see whether it converged."""
    model = cases.build(run.case, run.quick)
    start = time.perf_counter()
    fit = model.fit(seed=1, jobs=2, progress=False, **(_QUICK_LENGTH if run.quick else {}))
    found = {"seconds": time.perf_counter() - start, "megabytes": peak_megabytes()}
    r_hat = fit.diagnostics().dropna(subset="r_hat").groupby("quantity")["r_hat"]
    share = r_hat.apply(lambda values: (values <= 1.05).mean())
    return found | {"r_hat": r_hat.max().to_dict(), "converged_share": share.to_dict()}


def time_startup(run: Run, _: Path) -> dict[str, Any]:
    """CPU seconds to import, to show the help, and to compile the sampler into an empty cache."""
    fit = "import jsdm; jsdm.Model(jsdm.datasets.simulated(), None).fit(draws=9, warmup=9, thin=1)"
    found = {
        "import": _cpu_seconds("import jsdm"),
        "help": _cpu_seconds("from jsdm.cli.main import main; main(['--help'])"),
    }
    if not run.quick:
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (_cpu_seconds(fit, NUMBA_CACHE_DIR=cache) for _ in range(2))
        found["compile"] = cold - warm
    return found


def fill_cache(run: Run, _: Path) -> dict[str, Any]:
    """Compile what the timed runs will use, so that none of them holds the compiler's memory."""
    for case in ("gaussian", "space-400x5", "500x10", *STRUCTURES):
        for preset in ("default", "hmsc"):
            with suppress(NoData):
                model = cases.build(case, quick=True, preset=preset)
                make_chain(make_problem(model), seed=1, index=0, warmup=4).advance(8)
    return {}


def _warmed_chain(model: jsdm.Model, run: Run, sampler: str, threads: int = 1) -> AnyChain:
    warmup = default_length(model).warmup if run.warmup is None else run.warmup
    chain = make_chain(
        make_problem(model),
        seed=1,
        index=0,
        warmup=warmup,
        sampler=sampler,
        start_factors=cases.true_factors(run.case),
        threads=threads,
    )
    chain.advance(warmup + 1)  # The first sweep after warm-up may load code of its own.
    return chain


def _advance_for(chain: AnyChain, budget: float, clock: Callable[[], float]) -> tuple[int, float]:
    sweeps, start = 0, clock()
    while (seconds := clock() - start) < budget or not sweeps:
        block = _CYCLE * max(1, sweeps // (5 * _CYCLE))
        chain.advance(block)
        sweeps += block
    return sweeps, seconds


def _sample(chain: AnyChain, budget: float, watched: np.ndarray, path: Path) -> tuple[int, float]:
    draws, start = 0, time.process_time()
    with path.open("wb") as file:
        while time.process_time() - start < budget and draws < efficiency.MOST_DRAWS:
            chain.advance(efficiency.THIN)
            draw = chain.draw()
            efficiency.append_draw(file, draw["coef"][watched], draw["loadings.0"][watched])
            draws += 1
    return draws * efficiency.THIN, time.process_time() - start


def _floor(shape: tuple[int, int]) -> float:
    """The CPU seconds that numpy takes to draw a plain normal for each cell, at its best."""
    rng, cells = np.random.default_rng(1), np.zeros(shape)
    repeats = max(1, 2_000_000 // cells.size)

    def once() -> float:
        start = time.process_time()
        for _ in range(repeats):
            rng.standard_normal(out=cells)
        return (time.process_time() - start) / repeats

    return min(once() for _ in range(4))


def _cpu_seconds(code: str, **environment: str) -> float:
    before = os.times()
    command = [sys.executable, "-c", code]
    subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)
    after = os.times()
    return (
        after.children_user + after.children_system - before.children_user - before.children_system
    )
