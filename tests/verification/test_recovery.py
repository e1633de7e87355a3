"""Fits of simulated surveys find the values that made them: each structure alone, and all at once.

A known value must lie within its posterior, which must be far narrower than its prior. The slow
forms use other simulated data and longer chains. Run with -s to see the estimates.
"""

import numpy as np
import pytest
from scipy import stats

import jsdm
from tests.verification.designs import correlations, posterior, survey

RANGE, SIGNAL, DISPERSION, YEARS = 15.0, 0.7, 3.0, 5.0
SPATIAL = jsdm.Level("plot", spatial=True)
LENGTHS = [
    pytest.param({"chains": 1, "warmup": 300, "draws": 150, "thin": 2, "seed": 0}, id="quick"),
    *(
        pytest.param(
            {"chains": 2, "warmup": 1000, "draws": 300, "thin": 5, "seed": seed},
            id=f"long{seed}",
            marks=pytest.mark.slow,
        )
        for seed in (1, 2)
    ),
]

pytestmark = [
    pytest.mark.thorough,
    pytest.mark.filterwarnings("ignore::jsdm.Note"),
    pytest.mark.parametrize("length", LENGTHS),
]


def loadings(species, block):
    """One factor on half of the species. The halves of blocks 1, 2 and 4 cross each other."""
    position = np.arange(species)
    return ((position // block % 2 == 0) * np.where(position % 3, 1.0, -1.0))[:, None]


def simulate_and_fit(community, length, truth, **options):
    def model(data):
        return jsdm.Model(data, "warmth + effort", **options)

    simulated = model(community).simulate(seed=length["seed"], **truth)
    fitted = posterior(model(simulated.community), **length)
    return fitted.stack(sample=("chain", "draw")).transpose("sample", ...), simulated.truth


def moderate(species):
    return np.tile([0.5, 0.5, 0.0], (species, 1))


def of_level(values, level, name):
    return values[name].to_numpy()[..., values.factor_level.to_numpy() == level]


def assert_finds(name, draws, true, widest):
    lower, median, upper = np.quantile(draws, [0.05, 0.5, 0.95])
    print(f"{name}: true {true:.2f}, median {median:.2f}, 90% interval {lower:.2f} to {upper:.2f}")
    assert abs(np.mean(draws) - true) < 3.5 * np.std(draws)
    assert upper - lower < widest


def assert_range(fitted, level, true):
    """The range of the level's strongest factor, on a log scale. Its prior is 0 half the time."""
    strongest = (of_level(fitted, level, "loadings") ** 2).sum(axis=1).argmax(axis=1)
    ranges = of_level(fitted, level, "range")[np.arange(len(strongest)), strongest]
    assert (ranges > 0).mean() > 0.95
    assert_finds(f"log range of {level}", np.log(ranges[ranges > 0]), np.log(true), 2.5)


def assert_signal(fitted):
    assert_finds("signal", fitted.phylogenetic_signal.to_numpy(), SIGNAL, 0.6)


def assert_dispersion(fitted):
    typical = np.median(np.log(fitted.dispersion.to_numpy()), axis=1)
    assert_finds("log dispersion", typical, np.log(DISPERSION), 1.0)


def assert_correlations(fitted, truth, level):
    estimate = correlations(of_level(fitted, level, "loadings"), fitted.get("noise_variance", 1.0))
    true = correlations(of_level(truth, level, "loadings"), truth.get("noise_variance", 1.0))
    mean = estimate.mean(axis=0)
    agreement, spurious = np.corrcoef(mean, true)[0, 1], abs(mean[true == 0]).mean()
    print(f"correlations of {level}: r = {agreement:.3f}, {spurious:.3f} where they are 0")
    assert agreement > 0.9 and spurious < 0.05
    assert mean @ true / (true @ true) == pytest.approx(1, abs=0.5)


@pytest.mark.parametrize("neighbours", [None, 8])
def test_spatial_range(length, neighbours):
    level = jsdm.Level("plot", spatial=True, neighbours=neighbours)
    truth = {"coef": moderate(12), "loadings": loadings(12, 1), "range": RANGE}
    fitted, true = simulate_and_fit(survey(360, 12, plots=120), length, truth, levels=[level])
    assert_range(fitted, "plot", RANGE)
    assert_correlations(fitted, true, "plot")


def test_temporal_range(length):
    truth = {"coef": moderate(12), "loadings": loadings(12, 1), "range": YEARS}
    levels = [jsdm.Level("year", temporal=True)]
    fitted, _ = simulate_and_fit(
        survey(300, 12, plots=100, years=100), length, truth, levels=levels
    )
    assert_range(fitted, "year", YEARS)


def test_phylogenetic_signal(length):
    truth = {"loadings": loadings(64, 1), "phylogenetic_signal": SIGNAL}
    assert_signal(simulate_and_fit(survey(100, 64, tree=True), length, truth)[0])


def test_dispersion(length):
    truth = {"coef": moderate(12), "loadings": loadings(12, 1), "dispersion": DISPERSION}
    options = {"family": "negative_binomial", "offset": "log(effort)"}
    fitted, true = simulate_and_fit(survey(200, 12), length, truth, **options)
    assert_dispersion(fitted)
    assert_correlations(fitted, true, "site")


@pytest.mark.parametrize(
    ("family", "noise", "options"),
    [
        ("lognormal_poisson", {"noise_variance": 0.5}, {"offset": "log(effort)"}),
        ("hurdle_negative_binomial", {"dispersion": DISPERSION}, {"offset": "log(effort)"}),
        ("cover", {"dispersion": 0.4}, {}),
        ("binomial", {}, {"trials": 8, "offset": "log(effort)"}),
    ],
)
def test_families_for_amounts(length, family, noise, options):
    columns = 24 if family == "hurdle_negative_binomial" else 12
    coef = moderate(columns) + np.outer(np.arange(columns) >= 12, [1, -1, 0])
    truth = {"coef": coef, "loadings": loadings(columns, 1), **noise}
    community = survey(200, 12, values=3)  # Cover is then in percent.
    fitted, true = simulate_and_fit(community, length, truth, family=family, **options)
    for term in (0, 1):
        for part in np.split(np.arange(columns), columns // 12):
            mean = fitted.coef.to_numpy()[:, part, term].mean(axis=1)
            assert_finds(f"mean coefficient {term}", mean, coef[part[0], term], 0.4)
    for name, value in noise.items():
        typical = np.median(np.log(fitted[name].to_numpy()[:, -12:]), axis=1)
        assert_finds(f"log {name}", typical, np.log(value), 1.0)
    assert_correlations(fitted, true, "site")


def test_presence_and_amounts_have_hierarchies_of_their_own(length):
    """Mass raises presence's slope and lowers the amounts', which alone follows the tree."""
    community, rng = survey(120, 48, tree=True), np.random.default_rng(length["seed"])
    mass = stats.zscore(community.traits["mass"].to_numpy(), ddof=1)
    inherited = np.linalg.cholesky(community.tree.correlation()) @ rng.normal(size=(48, 2))
    coef = np.vstack([0.3 * rng.normal(size=(48, 2)), inherited])
    coef[:, 1] += np.append(0.5 * mass, -0.5 * mass)
    coef[48:, 0] += 3 + 0.8 * mass

    def model(data):
        return jsdm.Model(data, "warmth", "mass", family="hurdle", levels=[])

    simulated = model(community).simulate(seed=length["seed"], coef=coef, noise_variance=0.3)
    fitted = posterior(model(simulated.community), **length).squeeze("group")
    assert_finds("effect on presence", fitted.trait_effect.to_numpy()[..., 1, 1], 0.5, 0.3)
    assert_finds("effect on amounts", fitted.further_trait_effect.to_numpy()[..., 1, 1], -0.5, 0.3)
    assert_finds("effect on size", fitted.further_trait_effect.to_numpy()[..., 0, 1], 0.8, 0.3)
    lowest = fitted.further_phylogenetic_signal.quantile(0.05)
    assert fitted.phylogenetic_signal.quantile(0.05) == 0 and lowest > 0.8
    assert fitted.phylogenetic_signal.quantile(0.95) < lowest
    variances = fitted.coef_covariance[..., 1, 1], fitted.further_coef_covariance[..., 1, 1]
    assert variances[0].median() < 0.25 and 0.5 < variances[1].median() < 2


def test_the_correlations_of_each_level(length):
    levels = [jsdm.Level("plot"), jsdm.Level("year"), jsdm.Level()]
    by_level = {level.name: loadings(16, 2**i) for i, level in enumerate(levels)}
    truth = {"coef": moderate(16), "loadings": by_level}
    fitted, true = simulate_and_fit(
        survey(480, 16, plots=60, years=40), length, truth, levels=levels
    )
    for level in by_level:
        assert_correlations(fitted, true, level)


def test_all_together(length):
    levels = [SPATIAL, jsdm.Level("year"), jsdm.Level()]
    by_level = {level.name: 0.7 * loadings(32, 2**i) for i, level in enumerate(levels)}
    truth = {"range": RANGE, "phylogenetic_signal": SIGNAL, "dispersion": DISPERSION}
    fitted, true = simulate_and_fit(
        survey(240, 32, plots=80, years=40, tree=True),
        length,
        {"loadings": by_level, **truth},
        levels=levels,
        family="negative_binomial",
        offset="log(effort)",
    )
    assert_range(fitted, "plot", RANGE)
    assert_signal(fitted)
    assert_dispersion(fitted)
    for level in by_level:
        assert_correlations(fitted, true, level)
