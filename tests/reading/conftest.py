"""Small invented tables, and a way to save them."""

import numpy as np
import pandas as pd
import pytest

from tests.community.conftest import write  # noqa: F401


@pytest.fixture
def y():
    """Counts of three species at twelve sites."""
    counts = np.random.default_rng(3).poisson([2, 4, 1], (12, 3))
    index = pd.Index([f"p{i}" for i in range(1, 13)], name="site")
    return pd.DataFrame(counts, index, ["Poa annua", "Carex nigra", "Bellis perennis"])


@pytest.fixture
def sites(y):
    columns = {"temp": np.arange(12) * 0.5 + 4.25, "field": np.repeat(["f1", "f2", "f3", "f4"], 3)}
    return pd.DataFrame(columns, y.index)


@pytest.fixture
def traits(y):
    columns = {"mass": [1.5, 2.5, 7.25], "guild": ["a", "a", "b"]}
    return pd.DataFrame(columns, y.columns.rename("species"))


@pytest.fixture
def same():
    """Check the labels and values of a table, whatever its types."""

    def check(found, expected):
        assert found.to_dict("split") == expected.to_dict("split")

    return check
