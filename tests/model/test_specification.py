import json
import warnings

import numpy as np
import pandas as pd
import pytest

import jsdm
from jsdm.fitting import length
from jsdm.fitting.chains import make_problem
from jsdm.model.families.ordinal import Classes

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.Note")

SITES = pd.DataFrame(
    {
        "heat": [1.0, 2, 4, 3, 7, 5],
        "area": list("aabbcc"),
        "plot": [1, 2, 1, 2, 1, 1],
        "year": [2001, 2003, 2001, 2003, 2001, 2007],
        "effort": [1.0, 2, 1, 2, 4, 1],
        "x": [0.0, 0, 10, 10, 179.9, -179.9],
        "y": [0.0, 0, 5, 5, 1, 1],
    },
    index=list("ABCDEF"),
)


def community(crs=None, **changes):
    y = pd.DataFrame({"owl": [1, 0, 1, 0, 1, 1], "jay": [0, 0, 1, 1, 0, 1]}, SITES.index)
    return jsdm.Community(y.assign(**changes), SITES, coordinates=("x", "y"), crs=crs)


def grouping(level, crs=None):
    return jsdm.Model(community(crs), "heat", levels=[level]).levels[0]


@pytest.mark.parametrize(
    ("family", "value", "words"),
    [
        ("probit", 0.5, "fraction among presences"),
        ("probit", -2.5, "negative"),
        ("hurdle", -2.5, "negative"),
        ("negative_binomial", 2.5, "not a whole number"),
        ("poisson", 0.5, "not a whole number"),
    ],
)
def test_a_response_that_its_family_cannot_hold_is_named(family, value, words):
    with pytest.raises(jsdm.InputError, match=f"row 'C', column 'jay': {value} is.*{words}"):
        jsdm.Model(community(jay=[0, 0, value, 1, 0, 1]), "heat", family=family)


def test_an_unordered_category_is_no_ordinal_response():
    cover = pd.Categorical(["few", "many", "few", "none", "few", "many"])
    with pytest.raises(jsdm.InputError, match="jay"):
        jsdm.Model(community(jay=cover), "heat", family="ordinal")


def test_cover_is_reduced_to_presence_with_a_note():
    cover = community(owl=[0.2, 0, 0.1, 0, 1, 0.5], jay=[0, 0, 0.3, np.nan, 0, 0.1])
    with pytest.warns(jsdm.Note, match="5 counts or cover values were reduced") as notes:
        model = jsdm.Model(cover, "heat")
    assert notes[0].filename == __file__
    np.testing.assert_array_equal(model.responses.values[:, 1], [0, 0, 1, np.nan, 0, 1])


def test_species_never_or_always_seen_are_noted():
    notes = " ".join(jsdm.Model(community(owl=1, jay=0), "heat").notes)
    assert "1 species never seen (jay)" in notes and "1 species always seen (owl)" in notes
    assert "false factor" not in notes
    several = " ".join(jsdm.Model(community(owl=1, tit=1), "heat").notes)
    assert "do not report their associations" in several


def test_a_hurdle_has_a_column_of_log_amounts_less_the_offset():
    given = community(jay=[0, 0, 2.5, 8, 0, 1])
    family = {"jay": "hurdle", "owl": "probit"}
    model = jsdm.Model(given, "heat", preset="paper", family=family, offset="log(effort)")
    assert list(model.responses.labels) == ["owl", "jay", "jay [amount]"]
    np.testing.assert_allclose(
        np.exp(make_problem(model).y[2]), [np.nan, np.nan, 2.5, 4, np.nan, 1]
    )


def test_many_values_are_grouped_without_parting_ties():
    values = np.concatenate([np.zeros(300), np.arange(1.0, 201)])
    classes = Classes.of(values)
    assert len(classes.means) <= 32 and classes.means[0] == 0 and classes.bounds[0] == 0.5
    assert classes.means[classes.encode(values, True).astype(int)].mean() == pytest.approx(
        values.mean()
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"preset": "best"}, "no preset 'best'"),
        ({"family": "logit"}, "no family 'logit'"),
        ({"family": ["probit"]}, "1 families for 2 species"),
        ({"family": {"owl": "probit"}}, "no family for jay"),
        ({"prior": 3}, "no prior"),
        ({"offset": "log(effort)"}, "applies to counts"),
        ({"phylogeny": True}, "needs a tree"),
        ({"levels": [jsdm.Level("region")]}, "'region' is not among"),
        ({"levels": ["area", "area"]}, "Two levels are called 'area'"),
        ({"levels": [jsdm.Level("area", temporal=True)]}, "row 'A', column 'area': 'a' is no time"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(jsdm.InputError, match=words):
        jsdm.Model(community(), "heat", **options)


@pytest.mark.parametrize(
    "make",
    [
        lambda: jsdm.SIS(alpha=0),
        lambda: jsdm.SIS(c_p=1.5),
        lambda: jsdm.MGP(n_factors=2.5),
        lambda: jsdm.CUSP(theta_inf=float("nan")),
        lambda: jsdm.Level(temporal=True),
        lambda: jsdm.Level("area", neighbours=5),
    ],
)
def test_bad_settings_are_refused(make):
    with pytest.raises(jsdm.InputError):
        make()


def test_c_p():
    ceilings = [jsdm.SIS().ceiling(p) for p in (1, 14, 15, 50)]
    assert ceilings == pytest.approx([0.99, 0.99, 0.9815, 0.4254], abs=1e-4)


def test_nested_labels_are_told_apart():
    assert list(grouping(jsdm.Level("plot")).index) == [0, 1, 0, 1, 0, 0]
    assert list(grouping(jsdm.Level("plot", within="area")).index) == [0, 1, 2, 3, 4, 4]


def test_samples_at_one_point_share_an_effect():
    assert list(grouping(jsdm.Level(spatial=True)).index) == [0, 0, 1, 1, 2, 3]


def test_longitudes_across_the_date_line_are_neighbours():
    points = grouping(jsdm.Level(spatial=True), crs="EPSG:4326").points
    assert np.linalg.norm(points[2] - points[3]) == pytest.approx(22.2, abs=0.1)


def test_new_rows_find_their_units():
    new = pd.DataFrame({"year": [2003.0, 2010, 2010, 2011]})
    for level in (jsdm.Level("year"), jsdm.Level("year", temporal=True)):
        located = grouping(level).locate(new, community())
        assert list(located.known) == [1, -1, -1, -1] and list(located.unit) == [0, 1, 1, 2]


def test_a_record_gives_the_same_model():
    levels = [jsdm.Level("plot", within=["area"], prior=jsdm.MGP(nu=4)), jsdm.Level(spatial=True)]
    model = jsdm.Model(community(), "poly(heat, 2)", family="poisson", levels=levels)
    with warnings.catch_warnings(action="error"):
        again = jsdm.Model.from_record(json.loads(json.dumps(model.record())), model.community)
    assert repr(again) == repr(model) and "MGP(nu=4.0" in repr(model)
    np.testing.assert_array_equal(
        again.take(np.array([4, 1])).design.matrix, model.design.matrix[[4, 1]]
    )


@pytest.mark.parametrize(
    ("species", "seconds_a_sweep", "sweeps"),
    [(10, 1e-4, 7000), (200, 1e-4, 14_000), (10, 0.065, 2000), (10, 60.0, 1000)],
    ids=["usual", "more species", "cut to 130 s", "the shortest run"],
)
def test_the_default_length_follows_the_manual(monkeypatch, species, seconds_a_sweep, sweeps):
    monkeypatch.setattr(length, "sweep_seconds", lambda _: seconds_a_sweep)
    y = pd.DataFrame((np.arange(8)[:, None] + np.arange(species)) % 2).add_prefix("s")
    draws, warmup, thin, chains = length.default_length(jsdm.Model(jsdm.Community(y), "1"))
    assert (draws, chains) == (500, 4) and warmup >= 500
    assert warmup + draws * thin == sweeps


def test_standardised_responses_warn_that_their_signal_is_too_low():
    simulated = jsdm.datasets.simulated()
    community = jsdm.Community(simulated.y + 0.5, traits=simulated.traits, tree=["Guild"])
    with pytest.warns(jsdm.Note, match="signal too low"):
        jsdm.Model(community, "1", family="gaussian")
    assert not jsdm.Model(community, "1", family="gaussian", preset="hmsc").notes
