"""The family that is suggested for a table, and the records that each family refuses."""

import numpy as np
import pandas as pd
import pytest

import jsdm
from jsdm.model.family_choice import suggest_family
from tests.known_fits import known_fit, known_model, known_sites

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.Note")

RNG, SHAPE = np.random.default_rng(0), (60, 4)
PRESENT, SHARES = RNG.random(SHAPE) < 0.6, RNG.beta(1, 2, SHAPE)
SITES = known_sites(SHAPE[0])


def community(values):
    return jsdm.Community(pd.DataFrame(values * 1.0, SITES.index, list("abcd")), SITES)


@pytest.mark.parametrize(
    ("family", "values"),
    [
        ("probit", PRESENT),
        ("probit", PRESENT * (1 + (RNG.random(SHAPE) < 0.03))),
        ("gaussian", RNG.normal(size=SHAPE)),
        ("gaussian", RNG.lognormal(4, 1, SHAPE)),
        ("cover", PRESENT * SHARES / 3),
        ("cover", (PRESENT * SHARES * 100).round(1)),
        ("cover", PRESENT * RNG.choice([1, 2, 5, 10, 25, 40, 60, 90], SHAPE)),
        ("hurdle", PRESENT * RNG.lognormal(3, 2, SHAPE)),
        ("binomial", RNG.binomial(3, PRESENT * 0.9)),
        ("hurdle_negative_binomial", RNG.poisson(PRESENT * 95 * SHARES)),
        ("hurdle_negative_binomial", RNG.negative_binomial(0.3, 0.02, SHAPE)),
        ("negative_binomial", RNG.poisson(30, SHAPE)),
    ],
)
def test_the_suggested_family_takes_the_table(family, values):
    assert suggest_family(community(values)).family == family
    jsdm.Model(community(values), "temp", family=family, trials=3 if family == "binomial" else None)


def test_ordered_classes_are_ordinal():
    classes = pd.Categorical(RNG.choice(["none", "few"], 60), ["none", "few"], ordered=True)
    y = pd.DataFrame({"moss": classes, "ant": RNG.poisson(20, 60)})
    assert suggest_family(jsdm.Community(y[["moss"]])).family == "ordinal"
    assert 'ordered classes need "ordinal"' in suggest_family(jsdm.Community(y)).reason


@pytest.mark.parametrize(
    ("family", "values", "value", "words"),
    [
        ("cover", 100 * SHARES, 120, "more than full cover, which is 100"),
        ("cover", SHARES, 15, "more than full cover, which is 1. .*divide them all by 100"),
        ("cover", SHARES, -1, "negative"),
        ("binomial", PRESENT, 7, "more than the row's trials"),
        ("binomial", PRESENT, 0.5, "not a whole number"),
        ("lognormal_poisson", PRESENT, 2.5, "not a whole number"),
        ("hurdle_negative_binomial", 3 * PRESENT, 2.5, "not a whole number"),
    ],
)
def test_a_value_that_cannot_be_held_is_named_wherever_it_is_given(family, values, value, words):
    options = {"family": family, "trials": "pins" if family == "binomial" else None}
    fit = known_fit(jsdm.Model(community(values), "temp", **options))
    values = values * 1.0
    values[2, 1] = value
    y = community(values).y
    for attempt in (
        lambda: jsdm.Model(community(values), "temp", **options),
        lambda: fit.predict(given=y.iloc[::-1, :2]),
        lambda: fit.predict(SITES.iloc[::-1], y.iloc[1:4, 1:]),
        lambda: fit.log_probability(y.iloc[::-1], SITES),
    ):
        with pytest.raises(jsdm.InputError, match=f"row 's0-2', column 'b': {value} is.*{words}"):
            attempt()


def test_a_fold_with_little_cover_keeps_its_percentages():
    values = SHARES.copy()
    values[30:] *= 100
    model = jsdm.Model(community(values), "temp", family="cover")
    np.testing.assert_array_equal(
        model.take(np.arange(30)).responses.values, model.responses.values[:30]
    )


def test_a_hurdle_of_counts_needs_counts_above_1():
    with pytest.raises(jsdm.InputError, match='only 0 of the .* too few.*family="probit"'):
        jsdm.Model(community(PRESENT), "temp", family="hurdle_negative_binomial")
    few = PRESENT * (1 + (np.arange(60) < 3))[:, None]
    notes = jsdm.Model(community(few), "temp", family="hurdle_negative_binomial").notes
    assert "rest on the prior" in " ".join(notes)


def test_cover_takes_no_offset():
    with pytest.raises(jsdm.InputError, match="applies to counts.*Put the term in the formula"):
        known_model(["cover"], offset="log(effort)")
    notes = known_model(["cover", "hurdle", "poisson"], offset="log(effort)").notes
    assert "does not apply to the cover species" in " ".join(notes)


@pytest.mark.parametrize(
    ("families", "preset", "noted"),
    [
        (["hurdle"], "hmsc", True),
        (["probit", "poisson"], "hmsc", True),
        (["poisson", "lognormal_poisson"], "hmsc", False),
        (["hurdle"], "default", False),
    ],
)
def test_a_note_says_when_unlike_quantities_are_pooled(families, preset, noted):
    assert ("unlike quantities" in " ".join(known_model(families, preset=preset).notes)) == noted


def test_trials_at_other_sites(tmp_path):
    fit, new = known_fit(known_model(["binomial"])), known_sites(4, seed=3)
    with pytest.warns(jsdm.Note, match="no column 'pins'.*one trial"):
        chance = fit.predict(new.drop(columns="pins"))["sp0"]
    assert fit.predict(new)["sp0"].to_numpy() == pytest.approx(chance * new["pins"])
    fit.predict_map(new.drop(columns="pins"), tmp_path / "map.csv", at={"pins": 50})
    mapped = pd.read_csv(tmp_path / "map.csv")["sp0"]
    assert mapped.to_numpy() == pytest.approx(50 * chance, rel=1e-3)
    usual, single = (fit.response_curve("temp", at=at) for at in (None, {"pins": 1}))
    assert list(usual["mean"]) == pytest.approx(usual.attrs["others"]["pins"] * single["mean"])
    gap = new.assign(pins=[4, np.nan, 2, 0])
    assert list(fit.predict(gap, unknown="nan")["sp0"].isna()) == [False, True, False, False]
    with pytest.raises(jsdm.InputError, match="row 's3-1', column 'pins'"):
        fit.predict(gap)
