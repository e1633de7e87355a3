"""Times Hmsc-HPC on start.rds in the working directory. It runs in Hmsc-HPC's own Python.

    python hmsc_hpc.py warmup seconds thin most_draws

The sampler has the defaults of Hmsc-HPC's command line, except that site factors are not stored.
"""

import json
import re
import sys
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
import tensorflow as tf

tf.config.set_visible_devices([], "GPU")
tf.config.threading.set_inter_op_parallelism_threads(1)
tf.config.threading.set_intra_op_parallelism_threads(1)

from hmsc.gibbs_sampler import GibbsSampler  # noqa: E402
from hmsc.run_gibbs_sampler import load_params  # noqa: E402


def peak_megabytes():
    """The most memory that this process has held, where Linux tells."""
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(found[1]) * 1024 / 1e6 if found else None


def main():
    """Build the graph, estimate a sweep's cost, and time a chain that fills the budget."""
    warmup, budget, thin, most = (float(argument) for argument in sys.argv[1:])
    warmup, thin = max(int(warmup), 1), int(thin)
    *model, starts, _ = load_params("start.rds")
    sampler, stamps = GibbsSampler(*model), []
    # It reports progress every `verbose` sweeps, so its first report marks the end of warm-up.
    GibbsSampler.printFunction = staticmethod(lambda *_: stamps.append(time.process_time()))

    def sample(burn, draws):
        stamps.clear()
        counts = {"num_samples": draws, "sample_burnin": burn, "sample_thining": thin}
        return sampler.sampling_routine(
            starts[0],
            **{name: tf.constant(count) for name, count in counts.items()},
            verbose=warmup,
            hmc_thin=0,
            phylo_rho_ind_update_n=0,
            flag_update_beta_eta=False,
            flag_save_eta=False,
        )

    sample(0, 1)
    pilot, start = min(warmup, 30), time.process_time()
    sample(pilot, 1)
    sweep = (time.process_time() - start) / (pilot + thin + 1)  # A call starts by drawing Z.
    draws = int(np.clip(budget / sweep / thin, 2, most))
    start = time.process_time()
    samples = sample(warmup, draws)
    loadings = np.concatenate([level.numpy() for level in samples["Lambda"]], axis=1)
    measured = {
        "sweeps": draws * thin,
        "seconds": time.process_time() - stamps[0],
        "warmup_seconds": stamps[0] - start,
        "factors": loadings.shape[1],
        "megabytes": peak_megabytes(),
        "version": f"Hmsc-HPC {version('hmsc')}, TensorFlow {tf.__version__}",
    }
    Path("measured.json").write_text(json.dumps(measured))
    watched = np.loadtxt("watched", dtype=int)
    parts = [x[:, :, watched].mT for x in (samples["Beta"].numpy(), loadings)]
    factors = np.full((draws, 1), measured["factors"])
    np.hstack([factors, *(part.reshape(draws, -1) for part in parts)]).tofile("draws")


if __name__ == "__main__":
    main()
