import geopandas
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from jsdm.analysis.prediction.kriging import factor_surface
from jsdm.errors import InputError
from jsdm.model.levels import Level
from tests.known_fits import first_draw, known_fit, known_model, known_sites

SPACE = [Level(spatial=True)]


def kriged(points, effects, targets, reach):
    covariance = np.exp(-cdist(points, targets) / reach)
    weights = np.linalg.solve(np.exp(-cdist(points, points) / reach), covariance)
    return weights.T @ effects, 1 - (weights * covariance).sum(axis=0)


def test_each_factor_is_kriged_with_its_own_range_and_keeps_its_uncertainty():
    fit = known_fit(known_model(formula="1", levels=SPACE), factors=3)
    fit.posterior["range"][:] = [15.0, 60.0, 0.0]
    sites, effects = known_sites(9, seed=1), first_draw(fit, "unit_factors_0")
    mean, variance = np.zeros((9, 3)), np.ones((9, 3))
    for h, reach in enumerate([15.0, 60.0]):
        mean[:, h], variance[:, h] = kriged(
            fit.model.levels[0].points, effects[:, h], sites[["x", "y"]], reach
        )
    loadings = first_draw(fit, "loadings")
    linear = first_draw(fit, "coef")[:, 0] + mean @ loadings.T
    assert factor_surface(fit, 0, sites, "space") == pytest.approx(mean, abs=1e-8)
    expected = ndtr(linear / np.sqrt(1 + variance @ loadings.T**2))
    assert fit.predict(sites).to_numpy() == pytest.approx(expected, abs=1e-8)


def test_nearest_neighbours_come_close_to_exact_kriging():
    fit = known_fit(known_model(sites=known_sites(300), levels=SPACE), factors=1)
    points, sites = fit.model.levels[0].points, known_sites(200, seed=1)
    root = np.linalg.cholesky(np.exp(-cdist(points, points) / 40))
    effects = root @ np.random.default_rng(0).normal(size=(300, 1))
    fit.posterior["unit_factors_0"][:] = effects
    mean, variance = kriged(points, effects, sites[["x", "y"]], 40)
    errors = (factor_surface(fit, 0, sites, "space") - mean)[:, 0] / np.sqrt(variance)
    assert np.sqrt(np.mean(errors**2)) < 0.05


def test_the_surface_passes_through_the_fitted_effects():
    fit = known_fit(known_model(levels=SPACE))
    sites, effects = fit.model.community.sites, first_draw(fit, "unit_factors_0")
    assert factor_surface(fit, 0, sites, "space") == pytest.approx(effects)
    beside = sites.assign(x=sites.x + 1e-4)
    assert factor_surface(fit, 0, beside, "space") == pytest.approx(effects, abs=1e-3)


def test_a_later_year_decays_from_the_last_one():
    fit = known_fit(known_model(levels=[Level("year", temporal=True)]), reach=3.0)
    surface = factor_surface(fit, 0, pd.DataFrame({"year": [2005]}), "year")
    assert surface[0] == pytest.approx(np.exp(-2 / 3) * first_draw(fit, "unit_factors_0")[3])


def test_places_across_the_date_line_are_neighbours():
    sites = known_sites(3).assign(x=[179.9, 0.0, 90.0], y=0.0)
    model = known_model(sites=sites, levels=SPACE, place={"crs": "EPSG:4326"})
    fit = known_fit(model, reach=100.0)
    surface = factor_surface(fit, 0, pd.DataFrame({"x": [-179.9], "y": [0.0]}), "space")
    kilometres = np.radians(0.2) * 6371.0088
    assert surface[0] == pytest.approx(
        np.exp(-kilometres / 100) * first_draw(fit, "unit_factors_0")[0]
    )


def test_sites_in_another_crs_are_reprojected():
    fit = known_fit(known_model(levels=SPACE, place={"crs": "EPSG:3857"}))
    sites = known_sites(5, seed=1)
    points = geopandas.points_from_xy(sites.x, sites.y, crs="EPSG:3857").to_crs("EPSG:4326")
    layer = geopandas.GeoDataFrame(sites[["temp"]], geometry=points)
    pd.testing.assert_frame_equal(fit.predict(layer), fit.predict(sites))
    with pytest.raises(InputError, match="no column 'x'"):
        fit.predict(sites[["temp"]])
