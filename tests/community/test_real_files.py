"""The real communities read with no options beyond those that they need."""

import numpy as np
import pandas as pd
import pytest

from jsdm import InputError, read_community
from jsdm.formula.design import build_design
from jsdm.reading.read import read_sites

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.errors.Note")


@pytest.mark.parametrize(
    "responses",
    [
        "finnish-birds/2014/occurrences.csv",
        "beetles/counts.csv",
        "swiss-birds/counts.csv",
        "beech-fungi/occurrences.csv",
        "kelp-forest/cover.csv",
        "soil-microbes/counts.csv",
    ],
)
def test_communities_equal_a_plain_reading(responses, data_dir):
    path = data_dir / responses
    sites, traits, tree = (
        file if file.exists() else None
        for file in map(path.with_name, ("sites.csv", "traits.csv", "tree.nwk"))
    )
    community = read_community(path, sites, traits, tree=tree)
    for table, file in ((community.y, path), (community.sites, sites)):
        plain = pd.read_csv(file, index_col=0)
        pd.testing.assert_frame_equal(table, plain.rename(index=str), check_dtype=False, rtol=1e-12)


def test_the_published_bird_files(data_dir):
    source, year = data_dir / "finnish-birds/source", data_dir / "finnish-birds/2014"
    birds = read_community(
        source / "data.csv",
        traits=source / "traits.csv",
        tree=source / "Ctree.tre",
        species="Phylloscopus_trochilus:",
    ).filter(rows="Year == 2014")
    np.testing.assert_array_equal(birds.y > 0, pd.read_csv(year / "occurrences.csv", index_col=0))
    assert np.linalg.eigvalsh(birds.tree.correlation()).min() > 0
    design, grid = (
        build_design(birds.sites, "Habitat + AprMay"),
        read_sites(source / "grid_10000.csv", birds),
    )
    with pytest.raises(InputError, match="'Ma'"):
        design.apply(grid)
    unknown = np.isnan(design.apply(grid, unknown="nan")).any(axis=1)
    np.testing.assert_array_equal(unknown, grid["Habitat"] == "Ma")


def test_kelp_taxonomy(data_dir):
    kelp = data_dir / "kelp-forest"
    ranks = [f"TAXON_{rank}" for rank in ("KINGDOM", "PHYLUM", "CLASS", "ORDER", "FAMILY", "GENUS")]
    community = read_community(kelp / "cover.csv", traits=kelp / "traits.csv", tree=ranks)
    assert community.tree.correlation()[0, 1] == pytest.approx(2 / 7)
    assert community.y.isna().to_numpy().sum() == 558
