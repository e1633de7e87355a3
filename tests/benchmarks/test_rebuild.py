"""The benchmarks' communities are made from the catalogue's sources."""

import numpy as np
import pandas as pd
import pytest

import jsdm
from benchmarks import communities, rebuild
from jsdm.datasets import catalogue

pytestmark = pytest.mark.thorough


def test_every_community_has_a_pinned_source_with_its_credit():
    folders = {survey.folder.split("/")[0] for survey in communities.SURVEYS.values()}
    assert folders <= set(rebuild.RECIPES)
    for name in rebuild.RECIPES:
        entry = catalogue.entry(name)
        assert entry.credit and len(entry.url.split("/")[5]) == 40


@pytest.mark.filterwarnings("ignore::jsdm.Note")
def test_rebuilt_files_are_what_the_benchmarks_read(tmp_path, monkeypatch):
    (source := tmp_path / "american-birds/source").mkdir(parents=True)
    tables = {"PA": "Gadwall,Anhinga\n1,0\n1,1\n0,1\n", "Cov": "bio2\n5\n7\n6\n"}
    for part, text in (tables | {"LatLon": "Longitude,Latitude\n1,4\n2,5\n3,6\n"}).items():
        (source / f"Birds_{part}.csv").write_text(text)
    monkeypatch.setenv("JSDM_DATA", str(tmp_path))
    rebuild.main([str(tmp_path), "--only", "american-birds"])
    birds = communities.read_survey("american-birds")
    assert birds.y["Anhinga"].to_dict() == {"r0001": 0, "r0002": 1, "r0003": 1}
    assert birds.sites.loc["r0002"].to_dict() == {"bio2": 7, "Longitude": 2, "Latitude": 5}


def test_visits_that_were_not_made_are_left_out():
    records = np.array([[[1], [np.nan]], [[0], [1]]])
    y, visits = rebuild._visits(records, ["a", "b"], ["wren"], day=[[3, np.nan], [4, 9]])
    assert y["wren"].to_dict() == {"a_1": 1, "b_1": 0, "b_2": 1}
    assert visits["day"].tolist() == [3, 4, 9]


def test_an_ape_tree_keeps_its_shape():
    edges = [[4, 5], [5, 1], [5, 2], [4, 3]]
    text = rebuild._newick({"edge": edges, "edge.length": [1, 2, 2, 3], "tip.label": list("abc")})
    assert text == "((a:2,b:2):1,c:3);\n"
    assert jsdm.Community(pd.DataFrame(np.eye(3), columns=list("abc")), tree=text).tree
