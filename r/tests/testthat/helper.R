# The package's simulated community, as R's own tables.
example <- jsdm$datasets$simulated()
y <- as.matrix(example$y)
sites <- example$sites
traits <- example$traits

short <- function(model) {
  suppressWarnings(model$fit(draws = 60, warmup = 60, thin = 2, chains = 2, seed = 1, progress = FALSE))
}
fit <- short(jsdm$Model(jsdm$Community(y, sites, traits), ~ Habitat + Temperature, ~ log(Mass)))
