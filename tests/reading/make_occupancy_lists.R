# Writes occupancy_lists.RData: made-up data in the two forms that spOccupancy takes.
cells <- function(dims, value) array(do.call(value, unname(expand.grid(lapply(dims, seq_len)))), dims)
one <- list(
  y = cells(c(2, 6, 3), function(species, site, visit) (species + site * visit) %% 2),
  occ.covs = cbind(height = 1.5 * 1:6),
  det.covs = list(day = cells(c(6, 3), function(site, visit) 100 * visit + site),
                  observer = factor(c("b", "a", "b", "a", "b", "a"))),
  coords = cbind(1.5 * 1:6, 6:1)
)
dimnames(one$y) <- list(c("wren", "tit"), NULL, NULL)
one$y[, 6, 3] <- NA
seasons <- list(
  y = cells(c(2, 6, 2, 3), function(species, site, season, visit) (species + site + season * visit) %% 2),
  occ.covs = list(rain = cells(c(6, 2), function(site, season) site + 0.5 * season))
)
dimnames(seasons$y) <- list(NULL, NULL, 2001:2002, NULL)
save(one, seasons, file = "occupancy_lists.RData")
