# %% [markdown]
# # Prediction and maps
#
# This tutorial maps the Finnish birds on a grid of 10,000 points, and then asks how good such
# predictions are. The data are those of Lindström et al. (2015), as published with Ovaskainen and
# Abrego (2020), and are downloaded on first use.

# %%

import pandas as pd

import jsdm

birds = jsdm.datasets.finnish_birds()
model = jsdm.Model(birds, "Habitat + AprMay + I(AprMay^2)", "Migration + log(Mass) + Superfamily")
fit = model.fit(seed=1)

# %% [markdown]
# ## New sites
#
# New sites need the columns that the formula uses, in the same units. The grid has a habitat, `Ma`,
# that no route has. The fit knows nothing of it, and says so.

# %%
grid = jsdm.datasets.finnish_bird_grid()
try:
    fit.predict(grid)
except jsdm.InputError as error:
    print(error)

# %% [markdown]
# With `unknown="nan"` those points stay empty. Some others are unlike any route: colder, warmer, or
# a habitat at a temperature where it was never surveyed. They get predictions, but these rest on
# the shape of the curve and not on data, so maps mark them.

# %%
presence = fit.predict(grid, unknown="nan")
print(presence.iloc[:5, :3].round(2))
print(f"{presence.isna().all(axis=1).sum()} points have no prediction")
print(fit.extrapolation(grid).query("extrapolated").head())

shown = ["Corvus_monedula", "Phoenicurus_phoenicurus", "Parus_cristatus"]
fit.plot.prediction_map(grid, species=shown, unknown="nan")

# %%
fit.plot.prediction_map(grid, unknown="nan")

# %% [markdown]
# For a GIS, write a GeoPackage. `predict_map` works in chunks, so the grid may be far larger than
# this one. It also takes GeoTIFF covariates, and then writes a GeoTIFF.

# %%
fit.predict_map(grid, "richness.gpkg", of="richness", unknown="nan", overwrite=True)

# %% [markdown]
# ## Whole communities
#
# Here are two forests that differ in spring temperature. The interval is that of the expected
# richness among these 50 species; a single survey varies more, as `simulate` shows.

# %%
forests = pd.DataFrame({"Habitat": "Co", "AprMay": [2.0, 7.0]}, index=["north", "south"])
print(fit.richness(forests).round(1))
print(fit.trait_means(forests)["mean"].round(2).T)
surveys = fit.simulate(forests.loc[["south"]], replicates=200, seed=1)
print(surveys.sum(axis=1).quantile([0.05, 0.5, 0.95]))
fit.plot.response_curve("AprMay", species=shown, at={"Habitat": "Co"})

# %% [markdown]
# ## Given what was seen
#
# A record of one species says something about the site, and so about its associates. This is what
# a joint model adds to a set of single-species models.

# %%
south = forests.loc[["south"]]
seen = pd.DataFrame({"Alauda_arvensis": [1]}, index=south.index)
both = pd.concat([fit.predict(south), fit.predict(south, given=seen)]).drop(columns=seen.columns)
both = both.set_axis(["no record", "skylark seen"]).T
print(both.loc[(both["skylark seen"] - both["no record"]).abs().nlargest(5).index].round(2))

# %% [markdown]
# ## A species that was not surveyed
#
# Traits alone give a prediction for an imagined species, with a wide interval.

# %%
traits = pd.DataFrame(
    {"Migration": "L", "Mass": 12, "Superfamily": "Sylvioidea"}, index=["warbler"]
)
print(fit.predict_species(traits, forests).round(2))

# %% [markdown]
# ## How good are the predictions?
#
# Cross-validation refits the model without each fold and predicts that fold. Nearby routes are
# alike, so random folds flatter a map of places that were never visited. Spatial blocks hold out
# whole regions. `species_folds` adds the scores given the other half of the species.

# %%
blocks = jsdm.SpatialBlocks(4)
validation = jsdm.cross_validate(model, blocks, species_folds=2, draws=200, warmup=300, seed=1)
print(validation)
print(validation.species.loc[shown, ["auc", "conditional_auc"]].round(2))
