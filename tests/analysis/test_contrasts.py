"""Contrasts between classes, and coefficients on the marginal scale."""

import numpy as np
import pandas as pd
import pytest

from jsdm.analysis.summaries.contrasts import all_contrasts
from jsdm.api.fit import Fit
from jsdm.errors import InputError, Note
from tests.known_fits import known_fit, known_model, known_sites
from tests.made_up_fits import LEVELS, made_up_fit


def coef(fit, term):
    """Draws by species."""
    values = fit.posterior.coef.to_numpy()[..., fit.model.design.terms.index(term)]
    return values.reshape(-1, values.shape[-1])


def pair(table, first, second):
    return table.xs((first, second), level=("class", "other_class"))


def assert_describes(table, draws):
    expected = [draws.mean(axis=0), *np.quantile(draws, [0.05, 0.95], axis=0)]
    np.testing.assert_allclose(table[["mean", "lower", "upper"]].T, expected, atol=1e-12)


def test_every_pair_of_classes_is_a_difference_of_draws():
    fit = made_up_fit()
    table = fit.contrasts("habitat")
    pairs = [("field", "bog"), ("wood", "bog"), ("wood", "field")]
    assert table.loc["Genus species3"].index.tolist() == pairs
    baseline = fit.summary().xs("habitatwood", level="term")
    pd.testing.assert_frame_equal(pair(table, "wood", "bog"), baseline)
    difference = coef(fit, "habitatwood") - coef(fit, "habitatfield")
    assert_describes(pair(table, "wood", "field"), difference)


def test_in_an_interaction_it_is_averaged_over_the_sites_or_taken_at_a_value():
    fit = made_up_fit(formula="habitat * temp + rain")
    design, temp = fit.model.design, fit.model.community.sites.temp
    slope = coef(fit, "habitatwood:temp") / design.scale[design.terms.index("habitatwood:temp")]
    with pytest.warns(Note, match="depend on temp, and were averaged"):
        averaged = fit.contrasts("habitat")
    assert_describes(pair(averaged, "wood", "bog"), coef(fit, "habitatwood") + slope * temp.mean())
    cold = fit.contrasts("habitat", at={"temp": 2})
    assert_describes(pair(cold, "wood", "bog"), coef(fit, "habitatwood") + slope * 2)
    together = all_contrasts(fit).loc["habitat"]
    pd.testing.assert_frame_equal(together, averaged.assign(averaged_over="temp"))


def test_two_variables_of_classes_and_a_number_made_into_one():
    fit = made_up_fit(formula="habitat * factor(year)")
    table = fit.contrasts("year", at={"habitat": "wood"})
    expected = coef(fit, "factor(year)2003") + coef(fit, "habitatwood:factor(year)2003")
    assert_describes(pair(table, "2003", "2001"), expected)
    assert table.equals(fit.contrasts("factor(year)", at={"habitat": "wood"}))


def test_classes_are_compared_only_in_the_cells_that_both_have():
    sites = known_sites(36).assign(soil=np.repeat(["clay", "peat", "sand"], 12))
    sites = sites[(sites.habitat != "wood") | (sites.soil != "sand")]
    made = known_fit(known_model(formula="habitat * soil", sites=sites), draws=5)
    fit = Fit(made.model, made.posterior)
    with pytest.warns(Note, match="averaged"):
        table = fit.contrasts("habitat")
    expected = coef(fit, "habitatwood") + coef(fit, "habitatwood:soilpeat") / 2
    assert_describes(pair(table, "wood", "bog"), expected)
    with pytest.warns(Note, match="their difference is NaN"):
        on_sand = fit.contrasts("habitat", at={"soil": "sand"})
    assert pair(on_sand, "wood", "bog").isna().all().all()
    expected = coef(fit, "habitatfen") + coef(fit, "habitatfen:soilsand")
    assert_describes(pair(on_sand, "fen", "bog"), expected)
    with pytest.raises(InputError, match="'silt'"):
        fit.contrasts("habitat", at={"soil": "silt"})


@pytest.mark.parametrize(
    ("variable", "at", "message"),
    [
        ("habtat", None, "Did you mean 'habitat'"),
        ("rain", None, "not a variable of classes"),
        ("temp", None, "uses temp both in"),
        ("habitat", {"habitat": "bog"}, "can't be fixed here"),
    ],
)
def test_mistakes_are_named(variable, at, message):
    with pytest.raises(InputError, match=message):
        made_up_fit(formula="habitat + rain + temp + I(temp > 10)").contrasts(variable, at=at)


def test_the_marginal_scale_divides_each_draw_of_a_probit_link_alone():
    families = ["probit", "ordinal", "gaussian", "poisson", "hurdle"]
    fit = made_up_fit(5, family=families, levels=LEVELS)
    variance = (fit.posterior.loadings.to_numpy() ** 2).sum(axis=-1).reshape(-1, 6)
    divisor = np.where([1, 1, 0, 0, 1, 0], np.sqrt(1 + variance), 1)
    assert_describes(fit.summary(scale="marginal").xs("temp", level=1), coef(fit, "temp") / divisor)
    per_degree = fit.summary(scale="marginal", units="original").xs("temp", level=1)
    assert_describes(per_degree, coef(fit, "temp") / divisor / fit.model.community.sites.temp.std())
    table = fit.contrasts("habitat", scale="marginal")
    assert_describes(pair(table, "wood", "bog"), coef(fit, "habitatwood") / divisor)
    with pytest.raises(InputError, match="is for coefficients"):
        fit.summary("trait_effect", scale="marginal")
    with pytest.raises(InputError, match="Did you mean 'marginal'"):
        fit.summary(scale="marginl")
