"""Figures show the right numbers, keep their text legible and literal, and suit every fit."""

import shutil

import geopandas
import matplotlib
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from jsdm.errors import InputError, Note
from jsdm.model.levels import Level
from jsdm.plots import labels, style
from jsdm.plots.canvas import detached
from jsdm.plots.export import save_figures, standard_figures
from jsdm.plots.maps import unwrapped
from jsdm.plots.placement import Floor
from tests.made_up_fits import AWKWARD, LEVELS, SHAPES, made_up_fit


@pytest.fixture(autouse=True)
def no_pyplot():
    with detached():
        yield


@pytest.fixture(scope="module")
def fit():
    return made_up_fit(names=AWKWARD)


def drawn_texts(figure, monkeypatch):
    """Each piece of text that drawing the figure really renders, with its box."""
    seen, draw = [], Text.draw

    def spy(text, renderer):
        if text.get_visible() and text.get_text():
            seen.append((text, text.get_window_extent(renderer)))
        draw(text, renderer)

    with monkeypatch.context() as patch:
        patch.setattr(Text, "draw", spy)
        figure.set_dpi(144)
        FigureCanvasAgg(figure).draw()
    return seen


def assert_legible(figure, monkeypatch):
    """No text runs off the page, or over other text by more than its own blank margins."""
    texts, page = drawn_texts(figure, monkeypatch), figure.bbox.padded(1)
    assert texts
    for text, box in texts:
        assert page.contains(*box.min) and page.contains(*box.max), text
    cores = np.array([box.padded(-0.15 * min(box.size)).get_points() for _, box in texts])
    reaches = (cores[:, None, 0] < cores[:, 1]).all(axis=2)
    assert not [(texts[j][0], texts[k][0]) for j, k in np.argwhere(np.triu(reaches & reaches.T, 1))]
    return [text for text, _ in texts]


def row_names(ax):
    level = [text for text in ax.texts if text.get_rotation() == 0]
    return [text.get_text() for text in sorted(level, key=lambda text: text.get_position()[1])]


def cells(ax):
    return ax.collections[0].get_array().filled(np.nan)


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_of_fit_has_legible_figures(shape, monkeypatch):
    for draw in standard_figures(made_up_fit(**SHAPES[shape], draws=20)).values():
        assert_legible(draw(), monkeypatch)


@pytest.mark.parametrize("name", ["loadings", "coefficients", "correlation", "network"])
@pytest.mark.parametrize("species", [215, 400])
def test_many_species_stay_legible(name, species, monkeypatch):
    many = made_up_fit(species, draws=10, sites=12, tree=True, bare=True, prior="MGP")
    figure = getattr(many.plot, name)(**({"threshold": 0.005} if name == "network" else {}))
    names = {text.get_text() for text in assert_legible(figure, monkeypatch)}
    if species <= 215:
        assert sum("Genus" in name for name in names) >= (40 if name == "network" else species)
    assert max(figure.get_size_inches()) < 13


@pytest.mark.parametrize(
    "name", ["loadings", "coefficients", "correlation", "network", "variance_partitioning"]
)
def test_names_are_shown_as_they_were_written(fit, name, monkeypatch):
    texts = {
        text.get_text(): text for text, _ in drawn_texts(getattr(fit.plot, name)(), monkeypatch)
    }
    for species in set(AWKWARD) - {"_under"} if name == "network" else AWKWARD:
        assert not texts[species].get_parse_math()


def test_class_names_and_ticks_are_literal_too(monkeypatch):
    odd = made_up_fit(levels=[Level("habitat")], coordinates=False)
    odd.model.community.traits["$diet_$"] = ["$x_$", "_hidden"] * 6
    figure = odd.plot.network(colour="$diet_$")
    assert {"$diet_$", "$x_$", "_hidden"} <= {
        t.get_text() for t in assert_legible(figure, monkeypatch)
    }


def test_each_row_of_loadings_belongs_to_its_name_and_group(fit):
    ax = fit.plot.loadings(by="diet").axes[0]
    table = pd.DataFrame(cells(ax), row_names(ax))
    expected = fit.representative().loadings
    np.testing.assert_array_equal(table.loc[expected.index], expected)
    diet = fit.model.community.traits.diet
    assert (table.index[0], table.index[7]) == ("diet: insects", "diet: seeds")
    assert set(diet[table.index[1:7]]) == {"insects"}


def test_matched_loadings_and_maps_show_what_the_call_gives(fit):
    found, ax = fit.factors(), fit.plot.loadings(matched=True).axes[0]
    table = pd.DataFrame(cells(ax), row_names(ax))
    np.testing.assert_array_equal(table.loc[found.loadings.index], found.loadings)
    doubt = fit.plot.factor_map(matched=True, factors=2).axes[1].collections[0]
    expected = found.scores_sd["factor_2"].groupby(fit.model.community.sites["east"]).mean()
    np.testing.assert_allclose(doubt.get_facecolors(), style.DOUBT(expected))


def test_species_lose_the_underscores_that_join_words_unless_two_would_be_alike():
    names = ["Parus_major", "Carex_sp._1", "a_b", "a b", "$x_$", "_under"]
    assert labels.species_names(names) == ["Parus major", "Carex sp. 1", *names[2:]]


def test_coefficients_follow_the_tree_and_mark_what_is_supported():
    fit = made_up_fit(tree=True)
    ax, branches = fit.plot.coefficients().axes[:2]
    names = list(fit.model.community.y.columns[fit.model.community.tree.order])
    assert row_names(ax) == names
    table = fit.summary().loc[names].drop(index="Intercept", level="term")
    np.testing.assert_array_equal(cells(ax).ravel(), table["mean"])
    assert len(ax.collections[-1].get_offsets()) == (table.support >= 0.95).sum()
    assert len(branches.collections[0].get_segments()) == 3 * (12 - 1)


def test_the_correlation_matrix_puts_a_factors_species_together():
    fit = made_up_fit()
    ax = fit.plot.correlation().axes[0]
    names = row_names(ax)
    np.testing.assert_array_equal(
        np.nan_to_num(cells(ax), nan=1), fit.correlation().loc[names, names]
    )
    for factor in range(3):
        assert np.ptp([names.index(f"Genus species{j}") for j in range(factor, 12, 4)]) == 2


def test_traces_show_the_draws_that_they_name():
    fit = made_up_fit(**SHAPES["everything"])
    figure, table = fit.plot.traces(quantity="coef", count=1), fit.diagnostics()
    worst = table.loc[table[table.quantity == "coef"].r_hat.idxmax()]
    assert worst["name"] in [text.get_text() for text in figure.texts]
    drawn = [line.get_ydata() for line in figure.axes[0].lines]
    np.testing.assert_array_equal(
        drawn, fit.posterior.coef.values.reshape(2, 60, -1)[..., worst.name]
    )


def test_a_spatial_level_is_a_surface_and_a_temporal_one_a_line():
    fit = made_up_fit(levels=LEVELS)
    assert len(fit.plot.factor_map(level="route").axes[0].images) == 1
    assert not fit.plot.factor_map(level="site").axes[0].images
    assert list(fit.plot.factor_map(level="year").axes[0].lines[-1].get_xdata()) == list(
        range(2001, 2006)
    )


def test_a_background_widens_the_map_and_is_reprojected(fit):
    region = geopandas.GeoDataFrame(geometry=[shapely.box(4.5e6, 4e6, 5.5e6, 5e6)], crs=3035)
    ax = fit.plot.factor_map(factors=2, background=region.to_crs(4326)).axes[0]
    assert ax.get_xlim() == pytest.approx((4.45e6, 5.55e6))


def test_a_survey_across_the_date_line_stays_in_one_piece():
    across = unwrapped(np.array([[179.9, 0], [-179.9, 0]]), "EPSG:4326")
    assert np.ptp(across[:, 0]) == pytest.approx(0.2)
    greenwich = np.array([[-3.0, 50], [2, 51]])
    np.testing.assert_allclose(unwrapped(greenwich, "EPSG:4326"), greenwich)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("response_curve", {"variable": "temp"}),
        ("response_curve", {"variable": "habitat", "species": AWKWARD}),
        ("response_curve", {"variable": "temp", "of": "richness", "others": "follow"}),
        ("response_curve", {"variable": "temp", "of": "traits"}),
        ("prediction_map", {}),
        ("prediction_map", {"species": AWKWARD}),
        ("residuals", {}),
        ("ordination", {"colour": "habitat"}),
        ("ordination", {"colour": "temp"}),
        ("network", {"colour": "mass", "kind": "residual"}),
    ],
)
def test_other_figures_are_legible(fit, name, options, monkeypatch):
    assert_legible(getattr(fit.plot, name)(**options), monkeypatch)


def test_a_predicted_map_shows_extrapolated_places(fit):
    sites = fit.model.community.sites.iloc[::2].copy()
    sites.iloc[:3, sites.columns.get_loc("temp")] = 60.0
    flagged = fit.plot.prediction_map(sites, species="=1+1").axes[1].collections[0]
    dark = flagged.get_offsets()[flagged.get_facecolors()[:, 0] < 0.5]
    assert sorted(dark[:, 0]) == sorted(sites.east.iloc[:3])


@pytest.mark.parametrize("name", ["loadings", "correlation", "network", "factor_map", "traces"])
def test_a_figure_keeps_to_the_users_axes(fit, name):
    figure, settings = Figure(figsize=(10, 4)), dict(matplotlib.rcParams)
    other, ax = figure.subplots(1, 2)
    place = ax.get_position().padded(1e-6)
    assert getattr(fit.plot, name)(ax=ax) is figure
    assert ax.has_data() and not other.has_data()
    for box in (panel.get_position() for panel in figure.axes if panel is not other):
        assert place.contains(*box.min) and place.contains(*box.max)
    assert dict(matplotlib.rcParams) == settings


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("loadings", {"by": "Diet"}, "Did you mean 'diet'"),
        ("coefficients", {"species": "Genus speces7"}, "Did you mean 'Genus species7'"),
        ("factor_map", {"factors": [0]}, "Choose from '1', '2', '3'"),
        ("traces", {"quantity": "loadings"}, "Choose from 'coef'"),
    ],
)
def test_bad_options_are_named(fit, name, options, words):
    with pytest.raises(InputError, match=words):
        getattr(fit.plot, name)(**options)


def test_saved_figures_have_safe_names_for_any_level(tmp_path):
    fit = made_up_fit(3, draws=10, traits=False, levels=[Level("route"), Level()])
    object.__setattr__(fit.model.levels[0], "name", "../Site")
    fit.posterior.coords["factor_level"] = ("factor", ["../Site"] * 4 + ["site"] * 4)
    paths = save_figures(fit, tmp_path / "figures")
    assert sorted(paths) == sorted(tmp_path.rglob("*.png"))
    assert {"network-_site.png", "network-site.png", "network.png"} <= {p.name for p in paths}
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in paths)


def test_a_full_floor_refuses_more_boxes():
    floor, middle = Floor(1, 1), np.full(2, 0.25)
    claimed = [floor.claim(middle, np.full(2, 0.5), reach=2) for _ in range(5)]
    assert len({tuple(centre) for centre in claimed[:4]}) == 4
    assert claimed[4] is None


LONG = ["ACGT" * 30 + middle + "ACGT" * 30 for middle in "AC"]


def test_long_names_are_shortened_and_stay_apart(monkeypatch):
    fit = made_up_fit(names=[*LONG, "Pica\vpica\n"], draws=10)
    options = {"loadings": {}, "coefficients": {}, "correlation": {}, "network": {}}
    options |= {"variance_partitioning": {}, "response_curve": {"variable": "temp"}}
    for name, arguments in options.items():
        figure = getattr(fit.plot, name)(**arguments)
        texts = {text.get_text() for text in assert_legible(figure, monkeypatch)}
        assert sorted(text[-2:] for text in texts if "…" in text) == ["#1", "#2"], name
        assert "Pica pica " in texts and figure.get_figwidth() < 9


@pytest.fixture
def fonts(monkeypatch):
    """The list of installed fonts, holding matplotlib's own alone."""
    own = matplotlib.get_data_path()
    listed = [font for font in font_manager.fontManager.ttflist if font.fname.startswith(own)]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", listed)
    yield listed
    labels.borrowed_fonts.clear()
    labels._has_font.cache_clear()
    labels._say_once.cache_clear()


def test_names_that_no_font_has_are_numbered_and_noted_once(fonts, monkeypatch):
    fit = made_up_fit(5, names=["渡鴉", "喜鵲"], draws=10)
    with pytest.warns(Note, match="no installed font") as caught:
        figures = [draw() for draw in standard_figures(fit).values()]
        texts = {t.get_text() for figure in figures for t, _ in drawn_texts(figure, monkeypatch)}
    assert len(caught) == 1 and {"□□ #1", "□□ #2"} <= texts


@pytest.mark.filterwarnings("error")
def test_an_installed_font_is_borrowed_for_what_the_usual_one_lacks(fonts, tmp_path, monkeypatch):
    installed = shutil.copy(font_manager.findfont("STIXGeneral"), tmp_path / "other.ttf")
    fonts.append(font_manager.FontEntry(str(installed), name="Other", weight=400, size="scalable"))
    name = "\N{MATHEMATICAL SCRIPT CAPITAL A}us bus"
    figure = made_up_fit(4, names=[name], draws=10).plot.coefficients()
    assert name in [text.get_text() for text, _ in drawn_texts(figure, monkeypatch)]


def test_every_diagnosed_quantity_has_a_title_for_its_trace():
    from jsdm.analysis.posterior.diagnostics import NOUNS
    from jsdm.plots.traces import _KINDS

    assert set(_KINDS) == set(NOUNS)
