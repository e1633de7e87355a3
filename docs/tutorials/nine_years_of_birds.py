# %% [markdown]
# # Nine years of Finnish birds
#
# The paper's analysis takes one year of the survey, as presences at independent sites. The whole
# survey has 914 visits to 200 routes from 2006 to 2014, with counts of 50 species, on routes of
# different lengths. This tutorial uses all of that: levels for route and year, space, the tree, and
# counts with effort as the offset. To keep it short, it takes only the most widespread species.
#
# The data are those of Lindström et al. (2015), as published with Ovaskainen and Abrego (2020).
# They are downloaded on first use.

# %%

import numpy as np

import jsdm

birds = jsdm.datasets.finnish_birds_all_years().filter(min_occurrences=500)
print(birds)
print(birds.sites.groupby("Route").size().describe().round(1))

# %% [markdown]
# ## The model
#
# Each level has its own factors, and so its own associations.
#
# - **Route**, in space: what stays the same from year to year and is alike on nearby routes, such
#   as the parts of a species' range that habitat and temperature do not explain.
# - **Year**: what all routes share in one year, such as the effect of a hard winter.
# - **Visit**, written `Level()`: what is left, such as the observer or that morning's weather. Once
#   you list levels, this one is there only if you list it too.
#
# Effort is the length of the route. As an offset its effect is fixed and not estimated: twice the
# length gives twice the expected count. The community has a tree, so the model learns whether
# relatives respond alike.

# %%
formula, trait_formula = "Habitat + AprMay + I(AprMay^2)", "Migration + log(Mass)"
counts = {"family": "negative_binomial", "offset": "log(Effort / 6000)"}
levels = [jsdm.Level("Route", spatial=True), jsdm.Level("Year"), jsdm.Level()]

model = jsdm.Model(birds, formula, trait_formula, levels=levels, **counts)
print(model)

# %% [markdown]
# Effort is in metres. Dividing by a usual route's 6,000 keeps the intercepts near the log of a
# usual count, which is where their prior lies.
#
# A model with this many parts is slow to converge. A short run of fixed length is a good
# first look, and its verdict says what is not yet sure. Before you report anything, go on with
# `fit.extend(until="converged")`, or leave the length out.

# %%
first_look = {"draws": 250, "warmup": 400, "thin": 2, "chains": 2, "seed": 1}
fit = model.fit(**first_look)
print(fit.verdict().message)

# %% [markdown]
# ## Which level matters?
#
# Variance partitioning gives each species' shares of the variation that the model explains.

# %%
print(fit.variance_partitioning().mean().round(2))
print(fit.summary("n_factors").round(1))
fit.plot.variance_partitioning()

# %% [markdown]
# ## A network for each level
#
# Species that share routes need not share good years. With only nine years, few associations can be
# supported at that level. None of them proves an interaction.

# %%
for level in ("Route", "Year", "site"):
    print(f"{level}: {len(fit.associations(level=level))} supported pairs")
fit.plot.network(kind="residual", level="Route", false_discovery=0.05)

# %% [markdown]
# ## Space
#
# A factor's range is the distance, here in metres, at which its correlation falls to 0.37. Spatial
# factors can be carried to places that were never visited, so their maps are continuous. No route
# has the grid's habitat "Ma", which is left out.

# %%
print(fit.summary("range").round(0))
grid = jsdm.datasets.finnish_bird_grid().query("Habitat != 'Ma'")
fit.plot.factor_map(level="Route", background=grid)

# %% [markdown]
# ## The tree and the counts
#
# The phylogenetic signal runs from 0, where relatives are no more alike than their traits say,
# to 1. A small dispersion means counts that vary much more than a Poisson's would, as those of
# species that come in flocks do.

# %%
print(fit.summary("phylogenetic_signal").round(2))
print(fit.summary("dispersion").sort_values("mean").head().round(2))
fit.plot.coefficients()

# %% [markdown]
# ## Predict next year
#
# The routes are known, so they keep their effects. The year is new, so it is integrated out.

# %%
next_year = birds.sites.query("Year == 2014").assign(Year=2015)
expected = fit.predict(next_year)
print(expected.mean().nlargest(5).round(1))

twice = fit.predict(next_year.assign(Effort=2 * next_year["Effort"]))
print("Twice the effort gives twice the birds:", np.allclose(twice, 2 * expected))

# %% [markdown]
# ## Did the structure help?
#
# Hold out the last year, and compare with the same counts taken as independent visits. The joint
# score is the log-probability of all the counts of a visit, and higher is better. To ask about
# routes that were never visited, use `folds=jsdm.GroupFolds("Route")` or `jsdm.SpatialBlocks()`.

# %%
independent = jsdm.Model(birds, formula, trait_formula, phylogeny=False, **counts)
scores = [
    jsdm.cross_validate(candidate, birds.sites["Year"], hold_out=2014, **first_look)
    for candidate in (independent, model)
]
gain = scores[1].sites["joint"] - scores[0].sites["joint"]
print(f"Independent visits: {scores[0].joint:.1f}. With structure: {scores[1].joint:.1f}.")
print(f"The gain is {gain.mean():.1f} a visit, with a standard error of {gain.sem():.1f}.")
print(scores[1].conditions)
