# %% [markdown]
# # Gallery
#
# Every figure that a fit can draw, on a simulated community. Each call gives a matplotlib figure,
# which `.savefig("name.pdf")` saves. [Figures](../figures.md) says how to change them.

# %%
import jsdm

community = jsdm.datasets.simulated()
model = jsdm.Model(community, "Habitat + Temperature + Moisture", "Guild + log(Mass)")
fit = model.fit(seed=1)
some = ["sim_canopy_1", "sim_ground_1", "sim_water_1"]

# %% [markdown]
# ## What species respond to
#
# Each species' response to each term, and the traits' effects on those responses.

# %%
fit.plot.coefficients()

# %% [markdown]
# Predictions along one covariate, with the others held fixed.

# %%
fit.plot.response_curve("Moisture", species=some)

# %% [markdown]
# How much of each species' explained variation is due to each covariate and level.

# %%
fit.plot.variance_partitioning()

# %% [markdown]
# ## Which species go together
#
# The supported residual correlations.

# %%
fit.plot.correlation(min_support=0.95)

# %% [markdown]
# The same as a graph, with a limit on the share of false edges.

# %%
fit.plot.network(kind="residual", false_discovery=0.05, colour="Guild")

# %% [markdown]
# Which species load on each factor, and which traits make that likely.

# %%
fit.plot.loadings(by="Guild", matched=True)

# %% [markdown]
# Sites, species and covariates on two axes.

# %%
fit.plot.ordination(colour="Habitat", covariates=True)

# %% [markdown]
# ## Maps
#
# The factors: what the covariates leave unexplained.

# %%
fit.plot.factor_map(matched=True)

# %% [markdown]
# Predictions. Give a grid of sites for a continuous map.

# %%
fit.plot.prediction_map(species=some)

# %% [markdown]
# ## Checks
#
# The chains of the quantities that mix worst. They should overlap.

# %%
fit.plot.traces(count=4)

# %% [markdown]
# The data beside communities simulated from the fit.

# %%
fit.plot.predictive_check()

# %% [markdown]
# Residuals, which follow the line when the model is right.

# %%
fit.plot.residuals()

# %% [markdown]
# ## Detection
#
# Occupancy and detection, for a model of repeated visits. Here three visits to each site are
# simulated.

# %%
rows = community.sites.index.repeat(3)
y, sites = community.y.loc[rows], community.sites.loc[rows].reset_index()
visits = jsdm.Community(y.reset_index(drop=True), sites)
surveys = jsdm.Model(visits, "Temperature", visits="Site").simulate(seed=1).community
repeated = jsdm.Model(surveys, "Temperature", visits="Site", levels=[]).fit(seed=1)
repeated.plot.detection()

# %% [markdown]
# ## Two fits

# %%
simpler = jsdm.Model(community, "Temperature + Moisture").fit(seed=1)
jsdm.compare(fit, simpler, names=("with habitat", "without"), scores=False).plot(kind="residual")
