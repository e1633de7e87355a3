# One chain of spOccupancy's lfMsPGOcc, with its default priors, on the files in this folder.
# Arguments: sweeps, thinning, factors. The first quarter of the sweeps is warm-up.
settings <- as.integer(commandArgs(TRUE))
units <- read.csv("units.csv")
visits <- read.csv("visits.csv")
seen <- as.matrix(read.csv("y.csv"))
spread <- function(values) {
  table <- matrix(NA, nrow(units), max(visits$visit))
  table[cbind(visits$unit, visits$visit)] <- values
  table
}
y <- aperm(simplify2array(lapply(seq_len(ncol(seen)), function(j) spread(seen[, j]))), c(3, 1, 2))
data <- list(y = y, occ.covs = units, det.covs = lapply(visits[-(1:2)], spread),
             coords = cbind(seq_len(nrow(units)), 0))
set.seed(1)
time <- system.time(fit <- spOccupancy::lfMsPGOcc(
  reformulate(names(units)), reformulate(names(data$det.covs)), data, n.factors = settings[3],
  n.samples = settings[1], n.burn = settings[1] %/% 4, n.thin = settings[2], verbose = FALSE
))
parts <- list(coef = fit$beta.samples, detection = fit$alpha.samples, loadings = fit$lambda.samples,
              occupied = colMeans(fit$z.samples), seconds = time[[1]] + time[[2]])
for (name in names(parts)) writeBin(as.double(parts[[name]]), name)
