# %% [markdown]
# # How to read a network
#
# An edge says that two species occur together more, or less, than the model's covariates explain.
# It does not say why. This tutorial uses a simulated community, where the reason is known. Three
# guilds each follow, for the most part, a gradient that nobody measured, and **no species affects
# any other**.

# %%

import networkx as nx
import numpy as np
import pandas as pd

import jsdm

community = jsdm.datasets.simulated()
truth = jsdm.datasets.simulated_truth()
formula = "Habitat + Temperature + Moisture"
fit = jsdm.Model(community, formula).fit(seed=1)

# %% [markdown]
# ## Edges and communities
#
# In the residual network, an edge is a correlation whose sign has a posterior probability, or
# support, of 0.95 or more. Communities are groups with many positive edges among them. The model
# above was given no traits, so it has to find the guilds by itself. It should not match them
# exactly: a few species follow another guild's gradient, or none, and community 0 holds those with
# no positive edge.
#
# Read the edges, not the positions: the layout only pulls linked species together.

# %%
graph = fit.network("residual")
found = pd.Series(nx.get_node_attributes(graph, "community"), name="community")
print(pd.crosstab(community.traits["Guild"], found))
fit.plot.network(kind="residual", colour="Guild")

# %% [markdown]
# ## Size and support are different things
#
# `weight` is how strong an association is, and `support` is how sure its sign is. A missing edge
# is lack of evidence, and rare species will have few. The table counts the edges at each level of
# support, and how many of them are really there.


# %%
def tally(network):
    """Count a network's edges, and those whose sign is that of the true correlation."""
    edges = network.edges(data="weight")
    right = sum(np.sign(weight) == np.sign(truth.correlation.loc[a, b]) for a, b, weight in edges)
    return {"edges": len(edges), "true": int(right)}


print(fit.associations().round(2).head())
print(f"Truly associated pairs: {np.count_nonzero(np.triu(truth.correlation, 1))}")
by_support = {s: tally(fit.network("residual", min_support=s)) for s in (0, 0.5, 0.8, 0.95)}
print(pd.DataFrame(by_support).T.rename_axis("min_support"))
print("With false_discovery=0.05:", tally(fit.network("residual", false_discovery=0.05)))

# %% [markdown]
# ## Residual or partial?
#
# If A goes with B and B with C, then A and C are correlated too. A partial correlation is what is
# left of a pair's correlation once all the other species are known, so it is usually much smaller.
# `fit.network()` gives these by default, and as in the paper it keeps every edge of 0.025 or more
# whatever its support. Report single pairs from the residual network, with `false_discovery=0.05`,
# which keeps the expected share of false edges to 5%.
#
# A partial edge is no more a proof of interaction than a residual one. All of these come from the
# unmeasured gradients.

# %%
pair = ("sim_canopy_1", "sim_canopy_2")
print(
    f"residual {fit.correlation().loc[pair]:.2f}, partial {fit.partial_correlation().loc[pair]:.2f}"
)
fit.plot.network(colour="Guild")

# %% [markdown]
# ## The network depends on the covariates
#
# Leave the covariates out, and species that merely like the same habitat become linked. Measure
# the three gradients, which only a simulation allows, and there is nothing left to link them.

# %%
measured = jsdm.Community(community.y, community.sites.join(truth.factors))
others = {
    "no covariates": jsdm.Model(community, "1"),
    "the gradients too": jsdm.Model(measured, " + ".join([formula, *truth.factors])),
}
edges = {name: len(m.fit(seed=1).network("residual").edges) for name, m in others.items()}
print(pd.Series({"the measured covariates": len(graph.edges), **edges}, name="edges"))

# %% [markdown]
# ## Look for the missing covariate
#
# A factor's map is the model's picture of what you did not measure. Patches suggest something in
# the environment, or dispersal. If a factor follows the observer or the date, the association is
# one of detection.

# %%
fit.plot.factor_map(matched=True)

# %%
factors = fit.factors().scores
print(truth.factors.apply(factors.corrwith).round(2))

# %% [markdown]
# ## What to report
#
# Give the covariates, the kind of network, its threshold and support, and the size of a site.
# Species that share a square kilometre may still avoid each other within it. Call an edge an
# association, and treat an interaction as a hypothesis for an experiment.
#
# The graph is an ordinary networkx one, and GraphML opens in Gephi and Cytoscape.

# %%
nx.write_graphml(graph, "network.graphml")
