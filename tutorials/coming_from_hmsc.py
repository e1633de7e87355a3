# %% [markdown]
# # Coming from Hmsc
#
# jsdm fits the same kind of model as Hmsc: species respond to covariates in ways that their traits
# and relatedness explain, and latent factors at one or more levels give the residual associations.
# This tutorial follows an Hmsc analysis step by step, and then checks jsdm against a fit from Hmsc.
# The community is simulated.
#
# ## From each function to ours
#
# | Hmsc | jsdm |
# | --- | --- |
# | `Hmsc(Y, XData, TrData, phyloTree)` | `Community(y, sites, traits, tree=)` |
# | `Hmsc(XFormula, TrFormula, distr, Loff)` | `Model(community, formula, trait_formula, family=, offset=)` |
# | A saved `Hmsc(...)` object | `read_hmsc_model("unfitted_models.RData")`: the whole model |
# | `HmscRandomLevel(units=)`, `studyDesign` | `Level("Plot")`; `Level()` for a unit per row |
# | `HmscRandomLevel(sData=)` | `Level("Plot", spatial=True)`, `Level("Year", temporal=True)` |
# | `sMethod="NNGP"`; `"GPP"` with `constructKnots` | Chosen by size, or `Level(spatial=True, neighbours=10)` |
# | `setPriors` | `prior=SIS(...)`, `MGP(...)` or `CUSP(...)`; `preset="hmsc"` for Hmsc's defaults |
# | `taxToPhylo` | `Community(tree=["Family", "Genus"])` |
# | `sampleMcmc(samples, transient, thin, nChains, nParallel)` | `model.fit(draws=, warmup=, thin=, chains=, jobs=)` |
# | `sampleMcmc(fromPrior=TRUE)` | `model.sample_prior()` |
# | `sampleMcmc(engine="HPC")`, `importPosteriorFromHPC` | `model.fit(client=)`, on a dask cluster |
# | `c()` of fits, to get more draws | `fit.extend(draws)` |
# | `saveRDS`, `readRDS` | `fit.save(path)`, `load(path)` |
# | `convertToCodaObject`, `poolMcmcChains` | `fit.posterior` |
# | `gelman.diag`, `effectiveSize` | `fit.diagnostics()`, `fit.verdict()` |
# | `getPostEstimate("Beta")`, `plotBeta` | `fit.summary()`, `fit.plot.coefficients()` |
# | `getPostEstimate("Gamma")`, `plotGamma` | `fit.summary("trait_effect")`, `fit.plot.coefficients()` |
# | `Rho`, `Alpha` | `fit.summary("phylogenetic_signal")`, `fit.summary("range")` |
# | `alignPosterior`, `getPostEstimate("Lambda")` or `("Eta")` | `fit.representative()`, `fit.factor_map()` |
# | `computeAssociations` | `fit.correlation()`, `fit.support()`, `fit.network()` |
# | `biPlot` | `fit.ordination()`, `fit.plot.ordination()` |
# | `computeVariancePartitioning`, `plotVariancePartitioning` | `fit.variance_partitioning()`, `fit.trait_share()`, `fit.plot.variance_partitioning()` |
# | `predict`, `prepareGradient`, `predictLatentFactor` | `fit.predict(sites)`, `fit.predict_map()`, `fit.factor_map(sites=)` |
# | `predict(Yc=)` | `fit.predict(sites, given=)` |
# | `predict(expected=FALSE)` | `fit.simulate()` |
# | `constructGradient`, `plotGradient` | `fit.response_curve(others="follow")`, `fit.plot.response_curve(others="follow")` |
# | `computePredictedValues`, `evaluateModelFit` | `fit.explanatory_power()` |
# | `createPartition` | `RandomFolds`, `GroupFolds`, `SpatialBlocks` |
# | `computePredictedValues(partition=)`, `pcomputePredictedValues`, `evaluateModelFit` | `cross_validate(model, folds)` |
# | `computePredictedValues(partition.sp=)` | `cross_validate(model, species_folds=)` |
# | `computeWAIC` | `fit.waic()`, `fit.loo()` |
# | `computeDataParameters` | Not needed |
# | `computeSAIR`, the `coral` functions, `XSelect`, `XRRR`, `xData` | No counterpart |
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
# ruff: noqa: E501
import os
import shutil
import subprocess
from pathlib import Path

import jsdm

quick = bool(os.environ.get("JSDM_QUICK"))
length = {"draws": 40, "warmup": 80, "thin": 1, "chains": 2} if quick else {}

community = jsdm.datasets.simulated()
model = jsdm.Model(community, "Habitat + Temperature + Moisture", "Guild + log(Mass)")
fit = model.fit(seed=1, **length)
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
print(fit.associations().head().round(2).to_string())
fit.plot.correlation()

# %% [markdown]
# ## Variance partitioning and predictive power

# %%
print(fit.variance_partitioning().mean().round(2))
print(jsdm.cross_validate(model, folds=2, seed=1, **length))

# %% [markdown]
# ## Check jsdm against Hmsc
#
# If you have a fit of your own, write it in R with `saveRDS(m, "model.rds")`, and set `path` to
# that file. Reading it does not need R. Otherwise the next cell exports the model above, and runs
# the R script if Hmsc is installed. That takes a few minutes.

# %%
path = Path("for-hmsc/hmsc.rds")

if not path.exists():
    script = jsdm.export_hmsc(model, "for-hmsc", overwrite=True)
    look = ["Rscript", "-e", 'quit(status = !nzchar(system.file(package = "Hmsc")))']
    if shutil.which("Rscript") and subprocess.run(look, check=False).returncode == 0:
        samples_transient_thin_chains = ["40", "80", "1", "2"] if quick else []
        command = ["Rscript", script, *samples_transient_thin_chains]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    else:
        print(f"Hmsc is not installed here. Where it is, run: Rscript {script}")

# %% [markdown]
# `read_hmsc` gives an ordinary fit, so everything above works on it too. Its `model` has Hmsc's
# priors. Fitting that with our sampler should give Hmsc's answer, up to Monte Carlo error.

# %%
if path.exists():
    theirs = jsdm.read_hmsc(path)
    same_model = theirs.model.fit(seed=1, **length)
    print(jsdm.compare(same_model, theirs))

# %% [markdown]
# Beside our default, the coefficients should still agree closely. The correlations and networks
# can differ a good deal, since Hmsc's prior shrinks every loading hard. The scores say which of the
# two predicts better. With a file of your own, first make `fit` from
# `theirs.model.community` and your formulas.

# %%
if path.exists():
    comparison = jsdm.compare(fit, theirs)
    print(comparison)
    comparison.plot()
