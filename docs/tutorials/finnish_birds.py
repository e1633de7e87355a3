# %% [markdown]
# # The Finnish birds, as in the paper
#
# Section 5 of Schiavon, Canale and Dunson, "Generalized infinite factorization models", models the
# presence of 50 bird species on 137 routes in 2014. This tutorial repeats that analysis.
#
# The data are those of Lindström et al. (2015), as published with Ovaskainen and Abrego (2020), and
# are downloaded on first use. The paper's superfamilies are not published, so the trait
# `Superfamily` is model-labelled, from the clades of the tree.

# %%

import pandas as pd

import jsdm

birds = jsdm.datasets.finnish_birds()
print(birds)
print(birds.sites["Habitat"].value_counts())

# %% [markdown]
# ## The model
#
# Each species responds to habitat and to spring temperature, with a square for an optimum. Traits
# enter twice. They predict those responses, and they predict which species load on each factor.
# The factors stand for whatever else the routes differ in. `preset="paper"` gives the paper's
# priors.

# %%
formula = "Habitat + AprMay + I(AprMay^2)"
trait_formula = "Migration + log(Mass) + Superfamily"
model = jsdm.Model(birds, formula, trait_formula, preset="paper")
print(model)
fit = model.fit(seed=1)
print(fit.verdict().message)
fit.plot.traces()

# %% [markdown]
# ## Responses to the environment
#
# Habitat coefficients are differences from broadleaved forest (`Br`). Trait effects say how those
# coefficients differ among species: `MigrationR` and `MigrationS` compare residents and
# short-distance migrants with long-distance migrants.

# %%
trait_effects = fit.summary("trait_effect")
print(trait_effects.sort_values("support", ascending=False).round(2).head(8))
fit.plot.coefficients()

# %% [markdown]
# ## The factors
#
# The number of factors is estimated. Factors have no fixed order or sign, so `factors()` matches
# them across the draws. `existence` is the share of draws that have a factor: do not interpret one
# that few draws have. The paper shows one draw instead, which `fit.representative()` gives.
#
# Beside the loadings stands beta. A positive value makes species with that trait more likely to
# load on the factor.

# %%
print(fit.summary("n_factors").round(1))
print(fit.factors().details.query("existence >= 0.9").round(2))
fit.plot.loadings(by="Migration", matched=True)

# %% [markdown]
# The model was not told where the routes are. A factor that forms a pattern on the map therefore
# points to something regional that the covariates miss.

# %%
finland = jsdm.datasets.finnish_bird_grid()
fit.plot.factor_map(background=finland, matched=True)

# %% [markdown]
# ## Associations
#
# The residual correlations show which species occur together beyond what habitat and temperature
# explain. The graph keeps what is left of each after allowing for all other species, where that is
# at least 0.025 in size. [How to read a network](reading_a_network.py) says how far to
# trust it.

# %%
print(fit.associations().round(2).head(10))
fit.plot.correlation()

# %%
fit.plot.network()

# %% [markdown]
# ## Do sparse, trait-informed factors predict better?
#
# LPML is the mean log-probability of a route's whole species list given the other routes. Higher
# is better. The paper compares its prior with the multiplicative gamma process (MGP). Here jsdm's
# default stands beside them: it also learns how alike the species' responses are.
# [The paper's results](../paper.md) sets such figures beside the published ones.

# %%
rivals = {
    "paper's preset, MGP": jsdm.Model(birds, formula, trait_formula, "paper", prior=jsdm.MGP()),
    "default": jsdm.Model(birds, formula, trait_formula),
}
scores = {name: rival.fit(seed=1).lpml() for name, rival in rivals.items()}
print(pd.Series({"paper's preset, SIS": fit.lpml(), **scores}, name="LPML").round(2))
