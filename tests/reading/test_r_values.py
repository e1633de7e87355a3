"""R's files are parsed whatever else they hold. `r_files/make.R` wrote them."""

import gzip
import random
from pathlib import Path

import numpy as np
import pytest

import jsdm
from jsdm.reading.r_values import read_r_file

FILES = Path(__file__).parent / "r_files"


@pytest.mark.parametrize("name", ["workspace.RData", "ascii.RData"])
def test_tables_are_reached_behind_objects_of_every_other_kind(name):
    objects = read_r_file(FILES / name)
    assert list(objects) == ["clutter", "Y", "X"]
    assert objects["clutter"][0].inherits("glm")
    np.testing.assert_array_equal(objects["Y"].array()[:, 0], [0, 2, 1, np.nan])
    assert objects["Y"].labels(1) == ["Pica pica", "Pöllö", "Sitta europaea"]
    table = objects["X"]
    assert table["note"].texts() == ["a b?", None, "", "NA"]
    assert table["soil"].strings() == ["sand", "clay", "sand", "NA"]
    assert table["code"].strings() == ["7", "8", "9", "10"]
    assert table["n"].array().tolist() == table["rank"].array().tolist() == [1, 2, 3, 4]


def test_a_damaged_file_is_read_or_refused_plainly(tmp_path):
    whole, rng = gzip.decompress((FILES / "workspace.RData").read_bytes()), random.Random(1)
    refused = 0
    for _ in range(25):
        cut = rng.randrange(len(whole))
        (tmp_path / "f").write_bytes(whole[:cut] + rng.randbytes(4) + whole[cut + 4 :])
        try:
            read_r_file(tmp_path / "f")
        except jsdm.InputError:
            refused += 1
    assert refused > 5
