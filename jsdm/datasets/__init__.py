"""Example communities: a simulated one that comes with jsdm, and real surveys of birds."""

from jsdm.datasets.birds import finnish_bird_grid, finnish_birds, finnish_birds_all_years
from jsdm.datasets.repeat_visits import hubbard_brook
from jsdm.datasets.simulation import simulated, simulated_truth

__all__ = [
    "finnish_bird_grid",
    "finnish_birds",
    "finnish_birds_all_years",
    "hubbard_brook",
    "simulated",
    "simulated_truth",
]
