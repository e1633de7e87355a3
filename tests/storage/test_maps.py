import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest

from jsdm.analysis.prediction import predict as prediction
from jsdm.community.community import Community
from jsdm.errors import InputError, Note
from jsdm.model.levels import Level
from jsdm.model.specification import Specification
from jsdm.storage import map_sources, maps
from jsdm.storage.rasters import Grid
from tests.known_fits import known_fit, known_model, known_sites

rasterio = pytest.importorskip("rasterio")
pytestmark = pytest.mark.filterwarnings("ignore::jsdm.Note")

CRS = "EPSG:3857"
TRANSFORM = rasterio.Affine(10, 0, 0, 0, -20, 100)
LEGEND = {"habitat": {1: "bog", 2: "fen", 3: "wood"}}


@pytest.fixture(autouse=True)
def many_chunks(monkeypatch):
    monkeypatch.setattr(prediction, "_CELLS_IN_A_CHUNK", 28)
    monkeypatch.setattr(map_sources, "_CELLS_READ_AT_ONCE", 20)


@pytest.fixture(scope="module")
def fit():
    levels = [Level(spatial=True), Level()]
    return known_fit(
        known_model(formula="temp + habitat", levels=levels, place={"crs": CRS}), draws=5
    )


@pytest.fixture
def cells():
    """Five rows of ten cells, in the order of a raster."""
    row, column = np.divmod(np.arange(50), 10)
    sites = known_sites(50, seed=1).assign(x=5.0 + 10 * column, y=90.0 - 20 * row)
    return sites.assign(temp=sites["temp"].round())[["x", "y", "temp", "habitat"]]


def write_bands(path, transform=TRANSFORM, crs=CRS, **bands):
    with rasterio.open(
        path, "w", "GTiff", 10, 5, len(bands), crs, transform, "float32", nodata=-9999
    ) as raster:
        raster.write(np.array(list(bands.values()), "float32").reshape(-1, 5, 10))
        raster.descriptions = list(bands)
    return path


def read_bands(path):
    with rasterio.open(path) as raster:
        assert raster.transform.almost_equals(TRANSFORM) and raster.crs == CRS
        return pd.DataFrame(raster.read().reshape(raster.count, -1).T, columns=raster.descriptions)


def codes(cells):
    return cells["habitat"].map({"bog": 1, "fen": 2, "wood": 3})


def test_a_table_gives_the_same_values_in_every_format(fit, cells, tmp_path):
    expected = fit.predict(cells).assign(extrapolated=fit.extrapolation(cells)["extrapolated"] * 1)
    assert 0 < expected["extrapolated"].sum() < 50
    for name in ("map.csv", "map.gpkg"):
        with pytest.warns(Note, match=f"{expected['extrapolated'].sum()} of 50 sites"):
            fit.predict_map(cells, tmp_path / name)
    fit.predict_map(cells.sample(frac=1, random_state=0), tmp_path / "map.tif")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "map.csv", index_col=0), expected)
    layer = geopandas.read_file(tmp_path / "map.gpkg").set_index("site")
    pd.testing.assert_frame_equal(layer[expected.columns], expected, check_dtype=False)
    assert layer.crs == CRS and layer.geometry.x.tolist() == cells["x"].tolist()
    assert read_bands(tmp_path / "map.tif").to_numpy() == pytest.approx(expected.to_numpy(), 1e-6)


def test_rasters_with_gaps_and_classes(fit, cells, tmp_path):
    temp = np.where((np.arange(50) == 3) | (np.arange(50) // 10 == 2), -9999, cells["temp"])
    stack = write_bands(tmp_path / "stack.tif", habitat=codes(cells), spare=temp, temp=temp)
    files = {
        "temp": write_bands(tmp_path / "a.tif", any_name=temp),
        "habitat": write_bands(tmp_path / "b.tif", any_name=codes(cells)),
    }
    fit.predict_map(stack, tmp_path / "map.tif", categories=LEGEND, probability=0.9, jobs=2)
    fit.predict_map(files, tmp_path / "map.csv", categories=LEGEND)
    bands, expected = read_bands(tmp_path / "map.tif"), fit.predict_interval(cells[temp > -9999])
    assert bands.isna().all(axis=1).tolist() == (temp == -9999).tolist()
    assert list(bands.columns[[0, 4, 11, 12]]) == [
        "sp0",
        "sp0 [lower]",
        "sp3 [upper]",
        "extrapolated",
    ]
    assert bands.dropna().to_numpy()[:, :12] == pytest.approx(expected.to_numpy(), 1e-6)
    table = pd.read_csv(tmp_path / "map.csv")
    assert table[["x", "y"]].to_numpy() == pytest.approx(cells[["x", "y"]][temp > -9999].to_numpy())
    assert table["sp2"].to_numpy() == pytest.approx(expected["mean", "sp2"].to_numpy(), 1e-6)


def test_a_raster_in_another_crs_is_kriged_at_the_right_places(fit, cells, tmp_path):
    degrees = rasterio.Affine(1e-4, 0, 0, 0, -1e-4, 8e-4)
    source = write_bands(tmp_path / "temp.tif", degrees, "EPSG:4326", temp=cells["temp"])
    fit.predict_map(source, tmp_path / "map.gpkg", at={"habitat": "fen"}, of="richness")
    layer = geopandas.read_file(tmp_path / "map.gpkg")
    expected = fit.richness(layer.assign(temp=cells["temp"].to_numpy(), habitat="fen"))["mean"]
    assert layer.crs == "EPSG:4326"
    assert layer["richness"].to_numpy() == pytest.approx(expected.to_numpy())


def test_an_unfitted_code_is_an_error_that_spares_the_earlier_file_or_else_nan(
    fit, cells, tmp_path
):
    source = write_bands(tmp_path / "in.tif", temp=cells["temp"], habitat=[*codes(cells)[:49], 7])
    (out := tmp_path / "map.csv").write_text("earlier")
    with pytest.raises(InputError, match="already exists"):
        fit.predict_map(source, out, categories=LEGEND)
    with pytest.raises(InputError, match="'7'"):
        fit.predict_map(source, out, categories=LEGEND, overwrite=True)
    assert out.read_text() == "earlier" and len(list(tmp_path.iterdir())) == 2
    with pytest.warns(Note, match="NaN at 1 site"):
        fit.predict_map(source, out, categories=LEGEND, overwrite=True, unknown="nan")
    assert out.read_text().endswith("49,95,10,,,,,\n")


def test_only_a_large_map_shows_progress(fit, cells, tmp_path, monkeypatch, capsys):
    fit.predict_map(cells, tmp_path / "small.csv")
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(maps, "_FEWEST_REPORTED", 50)
    fit.predict_map(cells, tmp_path / "large.csv")
    assert "predicting" in capsys.readouterr().err


def test_mistakes_are_named(fit, cells, tmp_path):
    temp = write_bands(tmp_path / "temp.tif", temp=cells["temp"])
    moved = write_bands(
        tmp_path / "moved.tif", rasterio.Affine(10, 0, 5, 0, -20, 100), h=codes(cells)
    )
    (tmp_path / "text.tif").write_text("no raster")
    for sites, name, message in [
        (cells, "map.xlsx", "no known format"),
        (known_sites(20), "map.tif", "regular grid"),
        (pd.concat([cells, cells]), "map.tif", "share their coordinates"),
        (temp, "map.tif", "No band is named 'habitat'"),
        (temp, "temp.tif", "one of the inputs"),
        ({"temp": temp, "habitat": temp}, "map.tif", "categories="),
        ({"temp": temp, "habitat": moved}, "map.tif", "differ in extent"),
        (tmp_path / "text.tif", "map.tif", "not a GeoTIFF"),
        (tmp_path / "absent.tif", "map.tif", "no file"),
    ]:
        with pytest.raises(InputError, match=message):
            fit.predict_map(sites, tmp_path / name, overwrite=True)


def test_names_stay_text_and_never_collide_with_the_files_own_columns(tmp_path):
    names = ["=1+1", 'Pöllö, "nan"', "extrapolated", "geometry", "fid", "site"]
    sites = known_sites(2).set_axis(pd.Index(["@nan", "007"], name="site"))
    community = Community(
        pd.DataFrame([[0] * 6, [1] * 6], sites.index, names), sites, None, ("x", "y")
    )
    fit = known_fit(Specification(community, "1"))
    fit.predict_map(sites, tmp_path / "map.csv")
    fit.predict_map(sites, tmp_path / "map.gpkg")
    table = pd.read_csv(tmp_path / "map.csv", dtype=str)
    assert list(table) == ["site_", "'=1+1", *names[1:], "extrapolated_"]
    assert table["site_"].tolist() == ["'@nan", "007"]
    layer = geopandas.read_file(tmp_path / "map.gpkg", ignore_geometry=True)
    assert layer[names].to_numpy() == pytest.approx(fit.predict(sites).to_numpy())


@pytest.mark.parametrize("code", [3035, 3067, 4326, 32635])
def test_one_crs_may_be_spelled_in_several_ways(code):
    crs = pyproj.CRS(code)
    spellings = [rasterio.CRS.from_wkt(crs.to_wkt(form)) for form in ("WKT1_ESRI", "WKT1_GDAL")]
    grids = [Grid(5, 10, TRANSFORM, own) for own in (rasterio.CRS.from_epsg(code), *spellings)]
    assert all(grids[0].matches(grid) for grid in grids)
    for other in (rasterio.CRS.from_epsg(32634), rasterio.CRS.from_epsg(4230), None):
        assert not grids[1].matches(Grid(5, 10, TRANSFORM, other))
