"""The paper's own adaptive sampler, in plain numpy."""
