"""Measure in a process of its own, and keep the results as they come."""

import json
import os
import platform
import re
import resource
import subprocess
import sys
import time
from datetime import date
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def measure_apart(name: str, module: str, *arguments: str) -> dict[str, Any]:
    """Run a module whose last line of output is JSON. A failure is reported, and returned."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", module, *arguments],
        cwd=ROOT,
        env=os.environ | dict.fromkeys(_THREADS, "1"),
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode:
        print(done.stderr[-3000:], file=sys.stderr)
        measured = {"failed": f"ended with status {done.returncode}"}
    else:
        measured = json.loads(done.stdout.splitlines()[-1])
    outcome = measured.get("skipped") or measured.get("failed") or "done"
    print(f"{name}: {outcome} ({time.perf_counter() - start:.0f} s)", file=sys.stderr)
    return measured


def save(results: dict[str, Any], out: Path | None) -> None:
    """Keep the results so far."""
    if out is not None:
        out.parent.mkdir(parents=True, exist_ok=True)
        unfinished = out.with_name(f"{out.name}.part")
        unfinished.write_text(json.dumps(results, indent=1, sort_keys=True) + "\n")
        unfinished.replace(out)


def machine(jobs: int) -> str:
    """Where and when the figures were taken."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = model[1] if model else platform.machine()
    where = f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"
    return f"{where}, `--jobs {jobs}`, {date.today()}"


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6
