# %% [markdown]
# # Missed, or absent?
#
# A bird that is there is often not heard. With several visits to each site, a model can tell how
# often that happens. This tutorial uses point counts of 12 birds at Hubbard Brook, New Hampshire,
# with up to three visits to each of 373 sites in 2015. The data are those of Rodenhouse and Sillett
# (2019), through the R package spOccupancy, and are downloaded on first use.
#
# The model assumes that a site's species stay the same between its visits, and that no species is
# recorded where it is not.

# %%
import pandas as pd

import jsdm

visits = jsdm.datasets.hubbard_brook()
print(visits.sites.head(4))

# %% [markdown]
# ## Two formulas
#
# `visits` names the column that the visits to one site share. The first formula is then for
# occupancy, and `detection` is for being heard on a visit: here by the date and the time of day.

# %%
formula = "poly(elevation, 2)"
model = jsdm.Model(visits, formula, visits="site", detection="poly(day, 2) + tod")
fit = model.fit(seed=1)
print(fit.verdict().message)
fit.plot.detection()

# %% [markdown]
# ## What ignoring detection would conclude
#
# The usual shortcut calls a species present wherever it was ever heard. That does little harm to
# loud birds, such as the red-eyed vireo (REVI). It makes quiet ones, such as the blue-headed vireo
# (BHVI), seem much rarer than they are. The last column says how many visits it takes to be 95%
# sure of an absence.

# %%
ever_heard = visits.y.groupby(visits.sites["site"]).max()
shortcut = jsdm.Model(jsdm.Community(ever_heard, model.community.sites), formula).fit(seed=1)

table = {
    "shortcut": shortcut.predict().mean(),
    "occupancy": fit.summary("occupancy")["mean"],
    "detection_rate": fit.summary("detection_rate")["mean"],
    "visits_needed": fit.summary("visits_needed")["median"],
}
print(pd.DataFrame(table).sort_values("detection_rate").round(2))

# %% [markdown]
# The shortcut also finds fewer species at every elevation.

# %%
slope = pd.DataFrame({"elevation": [300, 500, 700, 900]}).set_index("elevation", drop=False)
richness = {"shortcut": shortcut.richness(slope), "with detection": fit.richness(slope)}
print(pd.concat(richness, axis=1).round(1))
fit.plot.response_curve("elevation")

# %% [markdown]
# ## Where it was never heard
#
# `given="visits"` gives the chance that a species is at a surveyed site, given all that was heard
# there. That is 1 where it was heard. Elsewhere it averages:

# %%
present = fit.predict(given="visits")
print(present.where(ever_heard == 0).mean().sort_values().round(2))

# %% [markdown]
# Networks, factors, maps and the report work as for any fit, and describe occupancy.
# [Detection](../detection.md) lists the layouts of files, and the model's limits.
