"""Default fits of the birds against an independent implementation, and fits of the other data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jsdm

pytestmark = [
    pytest.mark.thorough,
    pytest.mark.filterwarnings("ignore::jsdm.Note", "ignore::jsdm.ConvergenceWarning"),
]


@pytest.mark.parametrize(("preset", "lpml"), [("default", -20.46), ("paper", -20.72)])
def test_the_birds_converge_to_the_reference(data_dir, preset, lpml):
    folder = data_dir / "finnish-birds"
    tables = {name: folder / "2014" / f"{name}.csv" for name in ("sites", "traits")}
    birds = jsdm.read_community(folder / "2014" / "occurrences.csv", **tables)
    formulas = ("Habitat + AprMay + I(AprMay^2)", "Migration + log(Mass) + Superfamily")
    model = jsdm.Model(birds, *formulas, preset=preset.replace("default", "sparse"))
    # The reference's default is the first release's, with its prior on the square as it stands.
    model.design = replace(model.design, prior_basis=None)
    fit = model.fit(seed=1, progress=False)

    coef = pd.read_csv(folder / "reference" / f"{preset}.coefficients.csv", index_col=0)
    ours = fit.posterior["coef"].mean(("chain", "draw")).to_pandas().loc[coef.index, coef.columns]
    assert np.corrcoef(ours.to_numpy().ravel(), coef.to_numpy().ravel())[0, 1] >= 0.995
    correlation = pd.read_csv(folder / "reference" / f"{preset}.correlation.csv", index_col=0)
    pairs = np.triu_indices(len(correlation), 1)
    ours = fit.correlation().loc[correlation.index, correlation.columns]
    assert np.corrcoef(ours.to_numpy()[pairs], correlation.to_numpy()[pairs])[0, 1] >= 0.98
    assert np.mean(fit.lpml()) == pytest.approx(lpml, abs=0.15)
    r_hat = fit.diagnostics().groupby("quantity")["r_hat"]
    assert r_hat.max()["coef"] <= 1.05
    assert r_hat.quantile(0.99)["correlation"] <= 1.05


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("beetles/counts", "pH + Moist + Elevation + Management"),
        ("swiss-birds/counts", "elev + I(elev^2) + forest"),
        ("beech-fungi/occurrences", "log(DBH.CM) + AVERDP"),
        ("kelp-forest/cover", "KELP_FRONDS + PERCENT_ROCKY"),
        ("soil-microbes/counts", "SOM + pH"),
    ],
)
def test_each_community_fits_as_presence(data_dir, name, formula):
    path = data_dir / f"{name}.csv"
    community = jsdm.read_community(path, sites=path.with_name("sites.csv"))
    fit = jsdm.Model(community, formula).fit(
        warmup=40, draws=20, thin=1, chains=1, seed=1, progress=False
    )
    seen = (community.y > 0).where(community.y.notna()).astype(float)
    predicted = fit.predict().where(seen.notna())
    assert np.corrcoef(predicted.mean(), seen.mean())[0, 1] > 0.97
    assert ((predicted - seen) ** 2).mean().mean() < ((seen.mean() - seen) ** 2).mean().mean()


def test_guilds_with_shared_responses_get_no_associations():
    """Loadings may explain shared responses through A. That must not pass for co-occurrence."""
    rng, n, p = np.random.default_rng(5), 300, 24
    sites = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    responses = np.repeat(rng.normal(0, 0.8, (3, 3)), p // 3, axis=0) + rng.normal(0, 0.1, (p, 3))
    y = pd.DataFrame(sites.to_numpy() @ responses.T + rng.normal(size=(n, p)) > 0).add_prefix("s")
    model = jsdm.Model(jsdm.Community(y, sites), "a + b + c")
    fit = model.fit(warmup=500, draws=300, thin=3, chains=2, seed=1, progress=False)
    loadings = fit.posterior["loadings"].to_numpy().reshape(600, p, -1)
    covariance = (loadings @ loadings.transpose(0, 2, 1))[:, *np.triu_indices(p, 1)]
    assert np.maximum((covariance > 0).mean(axis=0), (covariance < 0).mean(axis=0)).max() < 0.95
