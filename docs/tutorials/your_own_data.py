# %% [markdown]
# # Your own data in ten minutes
#
# This goes from three CSV files to a report. So that it runs as it stands, the first cell saves a
# simulated community, in which no site or species is real. For your own data, skip to "Read the
# files" and change the file names, the coordinates and the two formulas.

# %%

import jsdm

example = jsdm.datasets.simulated()
example.y.astype(int).to_csv("occurrences.csv")
example.sites.to_csv("sites.csv")
example.traits.to_csv("traits.csv")

# %% [markdown]
# ## Read the files
#
# You need a table of sites by species, which may hold presences, counts or cover. A table of sites
# and one of traits are optional. Each starts with a column of labels, and the rows may be in any
# order. Excel workbooks, decimal commas and lists of records work too: see
# [input files](../inputs.md).
#
# For the sheets of one workbook, write `read_community("book.xlsx#Species", "book.xlsx#Sites")`.
#
# Read the notes that appear. They say what was matched, dropped or assumed.

# %%
community = jsdm.read_community(
    "occurrences.csv",
    sites="sites.csv",
    traits="traits.csv",
    coordinates=("x", "y"),
)
print(community)
print(community.sites.head())

# %% [markdown]
# Rare species can stay in, since they borrow strength from the others. But a species seen once or
# twice says little about associations, and dropping such species saves time.

# %%
community = community.filter(min_occurrences=5)

# %% [markdown]
# ## Fit
#
# The first formula says what species respond to. The second says which traits may explain their
# responses, and which species go together. Both are written as in R. By default, the model is one
# of presence and absence. The very first fit also compiles the sampler, which takes under a minute.

# %%
model = jsdm.Model(community, "Habitat + Temperature + Moisture", trait_formula="Guild + log(Mass)")
print(model)
fit = model.fit(seed=1)

# %% [markdown]
# ## Can it be trusted?
#
# First ask whether the chains agree. If they do not, `fit = fit.extend(until="converged")` goes on
# from where they stopped. Then ask whether communities simulated from the fit look like yours.

# %%
print(fit.verdict().message)
fit.plot.predictive_check()

# %% [markdown]
# ## What do the species respond to?
#
# A numeric term's coefficient is the effect of one standard deviation, on the probit scale. A
# class's coefficient is its difference from the first class, here forest. `support` is the
# probability that the sign is right. `units="original"` gives effects per degree and so on.

# %%
effects = fit.summary()
print(effects[effects["support"] >= 0.95].round(2).head(10))
fit.plot.coefficients()

# %%
fit.plot.response_curve("Temperature", of="richness")

# %% [markdown]
# ## Which species go together?
#
# These pairs occur together more, or less, than the covariates explain. That need not mean that
# they interact: see [how to read a network](reading_a_network.py).

# %%
print(fit.associations().round(2).head())
fit.plot.network(kind="residual", false_discovery=0.05, colour="Guild")

# %% [markdown]
# ## Keep it
#
# The report is one page that works offline, with a methods paragraph. The saved fit holds the data
# too, and can predict.

# %%
fit.report("report.html", overwrite=True)
fit.save("fit.nc", overwrite=True)

warmer = community.sites.assign(Temperature=community.sites["Temperature"] + 1)
change = jsdm.load("fit.nc").predict(warmer) - fit.predict()
print("Mean change in the probability of presence, one degree warmer:")
print(change.mean().sort_values().round(3).head())

# %% [markdown]
# ## The same from a shell
#
# ```sh
# jsdm fit occurrences.csv --sites sites.csv --traits traits.csv --coordinates x,y \
#     --formula "Habitat + Temperature + Moisture" --trait-formula "Guild + log(Mass)" \
#     --min-occurrences 5 --seed 1 --out results
# ```
#
# To see what is understood, and how long the fit would take, write `check` for `fit` and leave out
# `--seed` and `--out`.
#
# Next, [choose a family](../families.md) for counts or cover, or add
# [space, years or a tree](../study-designs.md).
