# %% [markdown]
# # Coming from Hmsc
#
# jsdm fits the same kind of model as Hmsc: species respond to covariates in ways that their traits
# and relatedness explain, and latent factors at one or more levels give the residual associations.
# This tutorial follows an Hmsc analysis step by step. The community is simulated.
#
# [A table](../hmsc-functions.md) gives the counterpart of each Hmsc function. To stay in R, see
# [jsdm from R](../r.md).
#
# ## Define and fit
#
# In R this would be:
#
# ```r
# m <- Hmsc(Y, XData = XData, XFormula = ~ Habitat + Temperature + Moisture,
#           TrData = TrData, TrFormula = ~ Guild + log(Mass), distr = "probit",
#           studyDesign = design, ranLevels = list(site = HmscRandomLevel(units = design$site)))
# m <- sampleMcmc(m, samples = 250, transient = 2500, thin = 20, nChains = 4)
# ```
#
# Here the formulas are the same. The tables are joined by label, so their order does not matter.
# The probit family and a level with a unit per row are the defaults, and the length of the run
# suits the size of the data.

# %%
import jsdm

community = jsdm.datasets.simulated()
model = jsdm.Model(community, "Habitat + Temperature + Moisture", "Guild + log(Mass)")
fit = model.fit(seed=1)
print(fit.verdict().message)

# %% [markdown]
# ## Beta and Gamma
#
# Estimates are per standard deviation of each covariate unless you ask for your own units, which
# are what Hmsc reports. `support` is the probability of the estimate's own sign, so Hmsc's 0.02 is
# our 0.98.

# %%
print(fit.summary(units="original").head(5).round(2))
print(fit.summary("trait_effect").query("support >= 0.95").round(2))
fit.plot.coefficients()

# %% [markdown]
# ## Omega
#
# Expect smaller numbers than `computeAssociations` gives. It correlates only the part of the
# residual that the factors explain, so with few factors most pairs are near 1 or -1, however weak
# the factors are. `fit.correlation()` is the correlation of the whole residual.
#
# The default prior also differs. Hmsc's factors load on every species, whereas ours load on some,
# and traits help to say which.

# %%
print(fit.associations().head().round(2))
fit.plot.correlation()

# %% [markdown]
# ## Variance partitioning and predictive power

# %%
print(fit.variance_partitioning().mean().round(2))
print(jsdm.cross_validate(model, folds=2, draws=200, warmup=300, seed=1))

# %% [markdown]
# ## Check jsdm against Hmsc
#
# Write a fit of your own in R with `saveRDS(m, "model.rds")`. Reading it does not need R, and gives
# an ordinary fit, so everything above works on it too. Its `model` has Hmsc's priors. Fitting that
# with our sampler should give Hmsc's answer, up to Monte Carlo error.
#
# ```python
# theirs = jsdm.read_hmsc("model.rds")
# ours = theirs.model.fit(seed=1)
# comparison = jsdm.compare(ours, theirs)
# print(comparison)
# comparison.plot()
# ```
#
# [Working with Hmsc](../hmsc.md) also shows the other way: a script that fits our model in Hmsc.
