"""The standard files hold what the calls give, whatever the user's names are."""

import csv

import geopandas
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import jsdm
from jsdm.cli import outputs
from jsdm.errors import Note
from jsdm.model.levels import Level
from jsdm.storage.map_files import write_layer
from jsdm.storage.names import folder_names
from jsdm.storage.spreadsheet import write_csv
from tests.made_up_fits import made_up_fit


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write a fit's files, but for the slow figures and report."""
    monkeypatch.setattr(outputs, "save_figures", lambda *_: [])
    monkeypatch.setattr(outputs, "write_report", lambda _, path: path)
    return lambda fit: outputs.write_outputs(fit, tmp_path)


def test_the_tables_are_those_of_the_calls(write, tmp_path):
    fit = made_up_fit(levels=[Level("route"), Level()], draws=20)
    write(fit)
    expected = {
        "variance_partitioning": fit.variance_partitioning().reset_index(),
        "associations": fit.associations(),
        "levels/route/associations": fit.associations(level="route"),
        "matched_loadings": fit.factors().loading_intervals.reset_index(),
        "sparsity_effects": fit.factors().sparsity_effect.reset_index(),
        "trait_share": fit.summary("trait_share").reset_index(),
        "contrasts": fit.contrasts("habitat").reset_index(),
        "explanatory_power": outputs.explanatory_power(fit).reset_index(),
        "coefficients": fit.summary(scale="marginal").add_suffix("_marginal").reset_index(),
    }
    for name, table in expected.items():
        found = pd.read_csv(tmp_path / f"{name}.csv")[list(table)]
        assert len(found)
        pd.testing.assert_frame_equal(found, table, check_dtype=False)


@pytest.mark.parametrize("label", ["FID", "fid", "geom", "Geometry", "geometry", "FACTOR_1", None])
def test_any_name_for_the_sites_gives_a_layer(label, write, tmp_path):
    fit = made_up_fit(4, draws=5, sites=10, formula=None, traits=False)
    fit.model.community.y.index.name = label
    write(fit)
    layer, expected = geopandas.read_file(tmp_path / "factors.gpkg"), fit.factor_map()
    assert layer.columns[0].rstrip("_") == (label or "index")
    assert list(layer.iloc[:, 0]) == list(expected.index)
    np.testing.assert_allclose(layer["factor_1"], expected["factor_1"])
    np.testing.assert_allclose(layer.get_coordinates(), expected.get_coordinates())


def test_levels_that_differ_in_case_keep_their_columns_in_a_layer(tmp_path):
    table = pd.DataFrame([[1.0, 2.0]], [7], ["Site_factor_1", "site_factor_1"])
    write_layer(tmp_path / "map.gpkg", "factors", table.rename_axis("fid"), np.ones((1, 2)), None)
    row = geopandas.read_file(tmp_path / "map.gpkg", ignore_geometry=True).iloc[0]
    assert row.to_dict() == {"fid": 7, "Site_factor_1": 1, "site_factor_1_": 2}


def test_graphml_holds_any_text_and_keeps_species_apart(write, tmp_path):
    names = ["Pica\vpica", "Pica pica", "Pica\x00pica", "a\tb\nc & <d>", "渡鴉"]
    fit = made_up_fit(5, names=names, draws=5)
    traits = fit.model.community.traits
    traits["id"], traits["Name"], traits["id_trait"] = range(5), list("vwxyz"), True
    traits["odd\x1b"] = [1, "x\f", 2.5, None, "y"]
    graph = fit.network()
    with pytest.warns(Note, match="control characters"):
        write(fit)
    read = nx.read_graphml(tmp_path / "network.graphml")
    assert list(read) == ["Pica pica_", "Pica pica", "Pica pica__", *names[3:]]
    np.testing.assert_allclose(nx.to_numpy_array(read), nx.to_numpy_array(graph))
    node = read.nodes["Pica pica"]
    assert not {"id", "Name"} & set(node) and "id" not in graph.nodes["Pica pica"]
    assert [node[key] for key in ("id_trait_", "id_trait", "Name_trait", "odd ")] == [
        1,
        True,
        "w",
        "x ",
    ]
    assert (tmp_path / "network.graphml").read_text("utf-8").count('attr.name="odd "') == 1


def test_maps_keep_species_apart_that_differ_by_a_control_character(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    made = made_up_fit(3, names=["a\x00b", "a\vb", "a"], draws=2, formula=None)
    fit, grid = jsdm.Fit(made.model, made.posterior), {"east": [0, 9, 0, 9], "north": [0, 0, 9, 9]}
    for name in ("map.tif", "map.gpkg"):
        with pytest.warns(Note, match="control characters"):
            fit.predict_map(pd.DataFrame(grid), tmp_path / name)
    with rasterio.open(tmp_path / "map.tif") as raster:
        assert raster.descriptions[:3] == ("a b", "a b_", "a")
    assert list(geopandas.read_file(tmp_path / "map.gpkg"))[1:4] == ["a b", "a b_", "a"]


def test_a_csv_file_has_distinct_headings_and_whole_rows(tmp_path):
    def written(table):
        write_csv(table, tmp_path / "table.csv")
        with (tmp_path / "table.csv").open(newline="") as file:
            return list(csv.reader(file))

    table = pd.DataFrame({"species": [1]}, pd.Index(["a\rb"], name="species"))
    assert written(table) == [["species_", "species"], ["a\rb", "1"]]
    assert written(table.rename_axis("ID"))[0] == ["ID", "species"]
    assert (tmp_path / "table.csv").read_text().startswith('"ID",')


def test_folders_avoid_windows_devices_and_long_names():
    assert folder_names(["CON", "nul", "Com1", "CON_", "Cone"]) == [
        "CON_",
        "nul_",
        "Com1_",
        "CON__",
        "Cone",
    ]
    first, second = folder_names(["𠮷" * 90, "𠮷" * 91])
    assert first != second and len(second.encode()) < 200
