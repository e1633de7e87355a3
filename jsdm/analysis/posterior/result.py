"""What sampling gives, and what every analysis starts from."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jsdm.analysis.posterior.rare import RarePosterior
from jsdm.model.specification import Specification


class Result:
    """A model with its draws, the settings of the run, and each chain's last state."""

    def __init__(
        self,
        model: Specification,
        posterior: xr.Dataset,
        settings: Mapping[str, Any] | None = None,
        states: Sequence[Mapping[str, np.ndarray]] = (),
        rare: RarePosterior | None = None,
    ) -> None:
        self.model = model
        self.posterior = posterior
        self.settings = dict(settings or {})
        self.states = tuple(states)
        #: The species outside the model's backbone, once they are fitted.
        self.rare = rare
