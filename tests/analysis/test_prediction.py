import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

from jsdm.analysis.prediction import predict as prediction
from jsdm.api.fit import Fit
from jsdm.community.community import Community
from jsdm.errors import InputError, Note
from jsdm.model.levels import Level
from jsdm.model.specification import Specification
from tests import made_up_fits
from tests.known_fits import (
    FAMILIES,
    first_draw,
    known_fit,
    known_model,
    known_sites,
    log_orthants,
    moments,
    one_draw,
)

LEVELS = [Level("plot"), Level("year", temporal=True), Level(spatial=True), Level()]

pytestmark = pytest.mark.filterwarnings("ignore:Predicted means are far")


def probabilities_by_draw(fit):
    coef, loadings = (fit.posterior[name].to_numpy()[0] for name in ("coef", "loadings"))
    linear = np.einsum("ic,sjc->sij", fit.model.design.matrix, coef)
    return ndtr(linear / np.sqrt(1 + (loadings**2).sum(axis=2))[:, None])


@pytest.fixture(scope="module")
def fit():
    return known_fit(known_model(formula="temp + habitat"), draws=100)


@pytest.fixture(scope="module")
def everything():
    model = known_model(FAMILIES, "log(area) + poly(temp, 2)", levels=LEVELS, offset="log(effort)")
    return known_fit(model, draws=20, factors=1)


def test_marginal_probabilities_and_their_intervals(fit):
    by_draw, table = probabilities_by_draw(fit), fit.predict_interval(probability=0.8)
    assert fit.predict().to_numpy() == pytest.approx(by_draw.mean(axis=0), abs=1e-10)
    assert fit.predict().index.equals(fit.model.community.y.index)
    pd.testing.assert_frame_equal(table["mean"], fit.predict())
    for name, share in (("lower", 0.1), ("upper", 0.9)):
        expected = np.quantile(by_draw, share, axis=0, method="inverted_cdf")
        assert table[name].to_numpy() == pytest.approx(expected)


def test_richness_and_trait_means_are_summarised_draw_by_draw(fit):
    by_draw, richness, traits = probabilities_by_draw(fit), fit.richness(), fit.trait_means()
    assert richness["mean"].to_numpy() == pytest.approx(by_draw.sum(axis=2).mean(axis=0))
    assert richness["upper"].to_numpy() == pytest.approx(np.sort(by_draw.sum(axis=2), axis=0)[94])
    shares = by_draw / by_draw.sum(axis=2, keepdims=True)
    assert traits["mean", "mass"].to_numpy() == pytest.approx((shares @ [1, 2, 3, 4]).mean(axis=0))
    assert traits["mean", "diet: seed"].to_numpy() == pytest.approx((shares @ [1, 0, 1, 0]).mean(0))


def test_a_species_with_no_value_of_a_trait_is_left_out_of_its_mean():
    fit = known_fit()
    fit.model.community.traits.iloc[:3] = np.nan
    means = fit.trait_means()["mean"]
    assert means["mass"].to_numpy() == pytest.approx(4)
    assert means["diet: insect"].to_numpy() == pytest.approx(1)


def test_conditional_prediction_agrees_with_orthant_probabilities():
    fit = known_fit(known_model(sites=known_sites(6)), draws=3, spread=0.5)
    given = fit.model.community.y.assign(sp3=np.nan)
    given.iloc[0, 1] = np.nan

    def likelihood(y):
        draws = [moments(one_draw(fit, draw)) for draw in range(3)]
        return sum(np.exp(log_orthants(*draw, y.to_numpy())) for draw in draws)

    exact = likelihood(given.assign(sp3=1.0)) / likelihood(given)
    predicted = fit.predict(given=given)
    assert predicted["sp3"].to_numpy() == pytest.approx(exact, abs=0.003)
    assert np.abs(exact - fit.predict()["sp3"]).max() > 0.05
    assert predicted["sp0"].to_numpy() == pytest.approx(given["sp0"])


def test_gaussian_responses_are_conditioned_exactly():
    fit = known_fit(known_model(["gaussian"] * 3))
    (mean, covariance), given = moments(fit), fit.model.community.y[["sp0", "sp1"]]
    slopes = np.linalg.solve(covariance[:2, :2], covariance[:2, 2])
    exact = mean[:, 2] + (given.to_numpy() - mean[:, :2]) @ slopes
    assert fit.predict(given=given)["sp2"].to_numpy() == pytest.approx(exact, abs=1e-9)


def test_conditional_intervals_weigh_the_draws_by_the_records():
    fit = known_fit(known_model(["gaussian"] * 2, formula="1"), draws=2)
    fit.posterior["loadings"][:] = 0.0
    fit.posterior["coef"][0, :, :, 0] = [[0.0, 1.0], [30.0, 2.0]]
    table = fit.predict_interval(given=pd.DataFrame({"sp0": [0.0, 30.0]}, ["s0-0", "s0-1"]))
    ends = table.xs("sp1", axis=1, level=1).to_numpy()[:3]
    assert ends == pytest.approx(np.array([[1, 1, 1], [2, 2, 2], [1.5, 1, 2]]))


def test_many_records_never_leave_an_interval_to_one_draw():
    fit = known_fit(known_model(["gaussian"] * 40), draws=100, spread=1)
    table = fit.predict_interval(given=fit.model.community.y.iloc[:, 1:])
    assert (table["upper", "sp0"] - table["lower", "sp0"] > 0.5).all()


def test_given_is_joined_by_label(fit):
    y = fit.model.community.y
    expected = fit.predict(given=y[["sp0", "sp2"]])
    shuffled = y.iloc[:9][["sp2", "sp0"]].iloc[::-1].astype(bool).rename(columns={"sp2": "SP2 "})
    with pytest.warns(Note, match="spelled differently"):
        predicted = fit.predict(given=shuffled)
    pd.testing.assert_frame_equal(predicted.iloc[:9], expected.iloc[:9])
    pd.testing.assert_frame_equal(predicted.iloc[9:], fit.predict().iloc[9:])


@pytest.mark.filterwarnings("ignore::jsdm.Note")
def test_a_blank_in_a_file_of_given_records_is_unknown_and_no_absence(fit, tmp_path):
    given = fit.model.community.y.replace(0.0, np.nan)
    given.to_csv(tmp_path / "seen.csv")
    pd.testing.assert_frame_equal(
        fit.predict(given=tmp_path / "seen.csv"), fit.predict(given=given)
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (pd.DataFrame({"sp9": [1]}, ["s0-0"]), "sp9"),
        (pd.DataFrame({"sp0": [1]}, ["elsewhere"]), "elsewhere"),
        (pd.DataFrame({"sp0": [-1]}, ["s0-0"]), "row 's0-0', column 'sp0'"),
        (pd.DataFrame({"sp0": [1, 0]}, ["s0-0", "s0-0"]), "'s0-0' twice"),
        ({"sp0": 1}, "must be a DataFrame"),
    ],
)
def test_bad_records_are_named(fit, given, message):
    with pytest.raises(InputError, match=message):
        fit.predict(given=given)


@pytest.mark.parametrize(
    "options", [{"kind": "median"}, {"unknown": "skip"}, {"draws": 0}, {"probability": 90}]
)
def test_bad_options_are_named(fit, options):
    with pytest.raises(InputError, match=next(iter(options))):
        fit.predict_interval(**options)


@pytest.mark.filterwarnings("ignore::jsdm.Note")
def test_cover_classes_are_matched_by_label_whatever_classes_a_table_holds():
    classes = pd.DataFrame({"a": list("0r+12") * 4, "b": list("2+r10") * 4}, known_sites(20).index)
    fit = known_fit(Specification(Community(classes), "1", family="ordinal"))
    by_label = pd.DataFrame({"a": pd.Categorical(["+", "2"], ordered=True)}, ["s0-2", "s0-4"])
    expected = fit.predict(given=fit.model.community.y[["a"]].loc[by_label.index])
    pd.testing.assert_frame_equal(fit.predict(given=by_label), expected)
    with pytest.raises(InputError, match="no class 'dense'"):
        fit.predict(given=by_label.assign(a=pd.Categorical(["+", "dense"], ordered=True)))


def test_one_row_alone_gets_the_value_that_it_has_in_a_batch(everything):
    sites = pd.concat([known_sites(18, seed=5), everything.model.community.sites.iloc[:2]])
    y = everything.simulate(sites, seed=1).loc[0]
    given = y.mask(np.random.default_rng(0).random(y.shape) < 0.5)
    batch = everything.predict(sites), everything.predict(sites, given)
    scores = everything.log_probability(y, sites)
    for row in ([0], [17], [19]):
        site = sites.iloc[row]
        alone = everything.predict(site), everything.predict(site, given.iloc[row])
        for one, many in zip(alone, batch, strict=True):
            pd.testing.assert_frame_equal(one, many.iloc[row], rtol=1e-9)
        pd.testing.assert_series_equal(
            everything.log_probability(y.iloc[row], site), scores.iloc[row], rtol=1e-9
        )


def test_an_unfitted_level_is_an_error_or_nan_and_never_the_baseline(fit):
    sites = known_sites(3, seed=1).assign(habitat=["bog", "Ma", "fen"])
    with pytest.raises(InputError, match="'Ma'"):
        fit.predict(sites)
    with pytest.warns(Note, match="NaN at 1 site"):
        predicted = fit.predict(sites, unknown="nan")
    assert predicted.isna().sum(axis=1).tolist() == [0, 4, 0]
    pd.testing.assert_frame_equal(predicted.dropna(), fit.predict(sites.iloc[[0, 2]]))
    with pytest.warns(Note, match="NaN at 1 site"):
        assert fit.richness(sites.iloc[[1]], unknown="nan").isna().all(axis=None)


def test_in_a_new_year_known_plots_keep_their_effects_and_new_ones_are_integrated_out():
    fit = known_fit(known_model(formula="1", levels=[Level("plot"), Level("year")]))
    sites = pd.DataFrame({"plot": ["p3", "new"], "year": [2030, 2030]})
    intercept, (by_plot, by_year) = (
        first_draw(fit, "coef")[:, 0],
        np.hsplit(first_draw(fit, "loadings"), 2),
    )
    variance = 1 + (by_year**2).sum(axis=1)
    known = ndtr((intercept + by_plot @ first_draw(fit, "unit_factors_0")[3]) / np.sqrt(variance))
    new = ndtr(intercept / np.sqrt(variance + (by_plot**2).sum(axis=1)))
    assert fit.predict(sites).to_numpy() == pytest.approx(np.array([known, new]))


def test_doubled_effort_doubles_counts_and_amounts_and_no_effort_is_an_error(everything):
    sites = known_sites(4, seed=1)
    ratio = everything.predict(sites.assign(effort=2 * sites.effort)) / everything.predict(sites)
    bounded = ["sp8", "sp10"]  # A count that cannot be 0, and successes.
    expected = np.tile([1, 1, 1, 1, 2, 2, 2, 2, 1], (4, 1))
    assert ratio.drop(columns=bounded).to_numpy() == pytest.approx(expected)
    assert ((ratio[bounded] > 1) & (ratio[bounded] < 2)).all(axis=None)
    with pytest.raises(InputError, match="s1-2"):
        everything.predict(sites.assign(effort=[1, 1, 0, 1]))


def test_means_and_presence_of_every_family_match_simulated_records():
    fit = known_fit(known_model(FAMILIES, offset="log(effort)"), factors=1)
    site = known_sites(1, seed=3)
    records = fit.simulate(site.iloc[[0] * 20_000], replicates=4, seed=1)
    for kind, values in (("mean", records), ("presence", records.drop(columns="sp1") > 0)):
        errors = (fit.predict(site, kind=kind).iloc[0] - values.mean()).dropna()
        assert len(errors) == values.shape[1]
        assert (errors.abs() <= 4 * values.sem()[errors.index] + 1e-9).all()
    assert fit.predict(site, kind="presence")["sp1"].isna().all()


def test_one_wild_draw_does_not_take_over_an_expected_abundance():
    fit = known_fit(known_model(["hurdle", "poisson"]), draws=5, spread=0)
    usual = fit.predict()
    fit.posterior["noise_variance"][0, 0, 2], fit.posterior["loadings"][0, 0, 1] = 100.0, 8.0
    table = fit.predict_interval()
    pd.testing.assert_frame_equal(table["mean"], usual)
    assert (table["upper"] > 1e6).all(axis=None)


def test_conditional_means_of_every_family_average_back_to_the_marginal_ones():
    fit = known_fit(known_model(FAMILIES), factors=1)
    site = known_sites(1, seed=3)
    present = fit.predict(site)["sp0"].iloc[0]
    for kind in ("mean", "presence"):
        found, missed = (
            fit.predict(site, pd.DataFrame({"sp0": value}, site.index), kind=kind)
            for value in (1, 0)
        )
        mixed = present * found + (1 - present) * missed
        pd.testing.assert_frame_equal(mixed, fit.predict(site, kind=kind), rtol=0.005, atol=0.002)


def test_chunks_and_threads_do_not_change_predictions(everything, monkeypatch):
    sites = known_sites(70, seed=4)
    whole = everything.predict_interval(sites, jobs=1)
    monkeypatch.setattr(prediction, "_CELLS_IN_A_CHUNK", 100)
    pd.testing.assert_frame_equal(everything.predict_interval(sites, jobs=2), whole, rtol=1e-10)


@pytest.mark.filterwarnings("ignore::jsdm.Note")
@pytest.mark.parametrize("shape", made_up_fits.SHAPES)
def test_every_shape_of_model_predicts_and_scores(shape):
    made = made_up_fits.made_up_fit(draws=15, **made_up_fits.SHAPES[shape])
    fit, community = Fit(made.model, made.posterior), made.model.community
    answers = [
        fit.predict(community.sites),
        fit.predict_interval(community.sites, community.y.iloc[:, :1]),
        fit.richness(),
        fit.log_probability(community.y, community.sites),
        fit.loo().sites["log_probability"],
        fit.simulate(seed=1),
        fit.predictive_check(replicates=5).richness,
        fit.extrapolation(community.sites)["distance"],
    ]
    assert all(np.isfinite(answer.to_numpy()).all() for answer in answers)
