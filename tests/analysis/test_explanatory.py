"""Explanatory power, against direct calculation and against Hmsc."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jsdm
from jsdm.errors import InputError
from jsdm.model.levels import Level
from tests.known_fits import FAMILIES, first_draw, known_fit, known_model, moments, with_responses

SCORES = ["auc", "tjur_r2", "rmse", "r2"]

#: evaluateModelFit(m, computePredictedValues(m)) in Hmsc 3.4-0: AUC, Tjur's R2 and RMSE, in
#: thousandths, for each of the birds in turn.
HMSC = {
    "auc": """
        1000 868 987 895 932 983 979 979 930 828 888 869 731 968 992 883 855 955 988 941 956 872
        756 954 818 866 906 899 795 868 972 704 779 926 907 789 872 942 767 757 846 905 925 757
        746 938 799 851 729 913
    """,
    "tjur_r2": """
        405 142 644 413 469 658 513 641 351 283 393 316 175 702 804 360 385 651 781 595 615 379
        150 634 325 354 442 512 261 388 686 132 188 467 477 198 370 558 173 147 285 432 495 146
        109 503 161 230 129 404
    """,
    "rmse": """
        68 290 182 191 214 205 216 220 236 363 338 364 440 247 183 341 385 271 203 301 284 375
        422 286 398 389 348 343 421 382 249 454 434 331 350 436 374 314 448 432 400 352 332 448
        431 327 418 380 458 346
    """,
}


def by_hand(y, predicted):
    found, missed = predicted[y > 0], predicted[y == 0]
    auc = stats.mannwhitneyu(found, missed).statistic / len(found) / len(missed)
    r = np.corrcoef(y, predicted)[0, 1]
    return [auc, found.mean() - missed.mean(), np.sqrt(np.mean((y - predicted) ** 2)), r * abs(r)]


def test_presence_is_scored_given_the_sites_factor_and_without_it():
    fit = known_fit(factors=1, draws=100, spread=0.0)
    y, (linear, covariance) = fit.model.community.y.to_numpy(), moments(fit)
    nodes = np.linspace(-7, 7, 400)
    chance = stats.norm.cdf(linear + nodes[:, None, None] * first_draw(fit, "loadings")[:, 0])
    weights = np.where(y > 0, chance, 1 - chance).prod(axis=2) * stats.norm.pdf(nodes)[:, None]
    own = np.einsum("mi,mij->ij", weights / weights.sum(axis=0), chance)
    alone = stats.norm.cdf(linear / np.sqrt(np.diag(covariance)))
    table = fit.explanatory_power()
    assert list(table) == [*SCORES, *(f"marginal_{name}" for name in SCORES)]
    for j, row in enumerate(table.to_numpy()):
        np.testing.assert_allclose(row[1:4], by_hand(y[:, j], own[:, j])[1:], atol=0.003)
        np.testing.assert_allclose(row[4:], by_hand(y[:, j], alone[:, j]), atol=1e-6)


def test_gaussian_scores_are_exact():
    fit = known_fit(known_model(["gaussian"] * 3))
    y, (linear, covariance) = fit.model.community.y.to_numpy(), moments(fit)
    loadings = first_draw(fit, "loadings")
    own = linear + (y - linear) @ np.linalg.solve(covariance, loadings @ loadings.T)
    table = fit.explanatory_power()
    np.testing.assert_allclose(table.rmse, np.sqrt(((y - own) ** 2).mean(axis=0)))
    r = np.diag(np.corrcoef(y.T, own.T)[:3, 3:])
    np.testing.assert_allclose(table.r2, r * abs(r))
    assert table[["auc", "tjur_r2"]].isna().all().all()


@pytest.mark.filterwarnings("ignore:Predicted means are far")
def test_every_family_is_scored_on_what_it_predicts():
    fit = known_fit(known_model(FAMILIES, levels=[Level("plot")], offset="log(effort)"), draws=9)
    y, sites, table = fit.model.community.y, fit.model.community.sites, fit.explanatory_power()
    for prefix, where in (("", None), ("marginal_", sites.drop(columns="plot"))):
        errors = y - fit.predict(where)
        np.testing.assert_allclose(table[prefix + "rmse"], (errors**2).mean() ** 0.5)
        presence = fit.predict(where, kind="presence")
        gap = presence[y > 0].mean() - presence[y == 0].mean()
        np.testing.assert_allclose(table[prefix + "tjur_r2"], gap, atol=1e-9)


def test_counts_fitted_as_presence_gaps_and_unseen_species():
    fit = known_fit(draws=3)
    y = fit.model.community.y.astype(float).assign(sp3=0.0)
    y.iloc[:4, 0] = np.nan
    table = with_responses(fit, y).explanatory_power()
    pd.testing.assert_frame_equal(with_responses(fit, 7 * y).explanatory_power(), table)
    assert table.loc["sp3"].isna().tolist() == [True, True, False, True] * 2
    expected = by_hand(y.sp0[4:], fit.predict().sp0[4:])
    np.testing.assert_allclose(table.loc["sp0"].iloc[4:], expected, atol=1e-6)


def test_a_constant_prediction_ranks_by_chance_and_has_no_r2():
    fit = known_fit(known_model(formula=None, levels=[]))
    table = fit.explanatory_power()
    assert (table.auc == 0.5).all() and table.r2.isna().all()
    with pytest.raises(InputError, match="draws must be a whole number"):
        fit.explanatory_power(draws=0)


def test_hmscs_own_evaluation_is_reproduced(data_dir):
    with pytest.warns(jsdm.Note):
        birds = jsdm.read_hmsc(data_dir / "finnish-birds" / "hmsc" / "birds-2014.rds")
    table = birds.explanatory_power()
    for name, figures in HMSC.items():
        np.testing.assert_allclose(table[name], np.array(figures.split(), float) / 1000, atol=0.01)
