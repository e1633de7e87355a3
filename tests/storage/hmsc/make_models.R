# Writes models.RData and expected.json beside this file: tiny Hmsc fits of simulated data, one for
# each feature that the reader meets, and values that R computes from them.
# Run it in this folder, with Hmsc and jsonlite installed:  Rscript make_models.R
library(Hmsc)
set.seed(1)

n <- 24
species <- c("Parus major", "P\u00f6ll\u00f6", "c", "d", "e")
sites <- data.frame(
  temp = round(rnorm(n, 10, 3), 2),
  `soil pH` = round(runif(n, 4, 8), 2),
  habitat = factor(rep(c("wood", "bog", "field"), 8), levels = c("wood", "field", "bog")),
  grazing = ordered(rep(c("low", "mid", "high"), each = 8), levels = c("low", "mid", "high")),
  burnt = rep(c(TRUE, FALSE, FALSE, FALSE), 6),
  row.names = sprintf("s%02d", n:1), check.names = FALSE
)
traits <- data.frame(mass = c(3, 9, 20, 41, 7), diet = factor(c("a", "b", "a", "b", "b")),
                     row.names = species)
responses <- function(values) matrix(values, n, 5, dimnames = list(rownames(sites), species))
presence <- responses(rbinom(n * 5, 1, 0.5))
counts <- responses(rpois(n * 5, 4))
mixed <- responses(c(round(rnorm(n * 2, 50, 9), 2), presence[, 3:5]))
gaps <- replace(presence, c(2, 30), NA)
study <- data.frame(
  sample = factor(rownames(sites)),
  plot = factor(rep(c(10, 9, 8, 7, 6, 5), each = 4), levels = c(7, 8, 9, 10, 5, 6)),
  year = factor(rep(c(2004, 2001, 2002, 2008), 6))
)
places <- matrix(round(runif(12, 20, 30), 2), 6, dimnames = list(5:10, c("east", "north")))
years <- matrix(c(2001, 2002, 2004, 2008), dimnames = list(c(2001, 2002, 2004, 2008), "time"))
tree <- ape::rcoal(6, tip.label = c(species, "spare"))
by_row <- list(sample = HmscRandomLevel(units = study$sample))

model <- function(Y = presence, XFormula = ~temp, ranLevels = by_row, distr = "probit", ...) {
  Hmsc(Y, XFormula, XData = sites, studyDesign = study, ranLevels = ranLevels, distr = distr, ...)
}
fit <- function(m, transient = 60, ...) {
  m <- sampleMcmc(m, samples = 3, transient = transient, thin = 2, nChains = 2, verbose = 0,
                  tolerateError = FALSE, ...)
  m$randSeed <- NULL
  m
}
spatial <- function(...) list(plot = HmscRandomLevel(...))

readable <- lapply(list(
  plain = model(gaps, ~ habitat * temp + log(`soil pH`) + burnt, TrData = traits,
                TrFormula = ~ log(mass) + diet),
  contrasts = model(XFormula = ~ grazing + poly(temp, 2)),
  dot = model(XFormula = ~ ., XScale = FALSE),
  spline = model(XFormula = ~ splines::ns(temp, 2)),
  cell_means = model(XFormula = ~ 0 + habitat + temp),
  matrices = Hmsc(unname(presence), X = cbind(Intercept = 1, warmth = sites$temp),
                  Tr = cbind(Intercept = 1, size = traits$mass), distr = "probit",
                  studyDesign = study, ranLevels = by_row),
  no_levels = Hmsc(presence, ~temp, sites, distr = "probit"),
  levels = model(ranLevels = c(by_row, spatial(sData = places),
                               list(year = HmscRandomLevel(units = levels(study$year))))),
  time = model(ranLevels = list(year = HmscRandomLevel(sData = years))),
  neighbours = model(ranLevels = spatial(sData = places, sMethod = "NNGP", nNeighbours = 3)),
  longlat = model(ranLevels = spatial(sData = places, longlat = TRUE)),
  tree = model(phyloTree = tree),
  tree_matrix = model(C = ape::vcv(tree, corr = TRUE)[species, species]),
  scaled = model(mixed, distr = rep(c("normal", "probit"), c(2, 3)), YScale = TRUE),
  offset = model(counts, distr = "poisson", Loff = matrix(log(sites$temp), n, 5))
), fit)
readable$unaligned <- fit(model(ranLevels = spatial(units = levels(study$plot))), alignPost = FALSE)
readable$lognormal <- fit(Hmsc(counts * c(1, 6), ~temp, sites, Loff = matrix(log(sites$temp), n, 5),
                               distr = rep(c("lognormal poisson", "poisson"), c(4, 1))))

refused <- lapply(list(
  selection = model(XSelect = list(list(covGroup = 2, spGroup = rep(1, 5), q = 0.5))),
  reduced_rank = model(XRRRData = sites[1:2], ncRRR = 1),
  by_species = Hmsc(presence, ~temp, rep(list(sites["temp"]), 5), distr = "probit"),
  distances = model(ranLevels = spatial(distMat = dist(places))),
  three_dimensions = model(ranLevels = spatial(sData = cbind(places, depth = 1:6))),
  no_intercept = model(XFormula = ~ temp - 1),
  probit_offset = model(Loff = matrix(sites$temp / 10, n, 5))
), fit, transient = 0)
refused$unfitted <- model()

average <- function(m, f) Reduce(`+`, lapply(poolMcmcChains(m$postList), f)) / (2 * m$samples)
in_units <- function(m, linear) t(t(linear) * m$YScalePar[2, ] + m$YScalePar[1, ])
expectation <- function(m) {
  list(
    fixed = in_units(m, average(m, function(d) m$X %*% d$Beta)),
    from_traits = average(m, function(d) m$X %*% d$Gamma %*% t(m$Tr)),
    prior_variance = average(m, function(d) {
      rowSums((m$XScaled %*% (d$V * tcrossprod(m$XScalePar[2, ]))) * m$XScaled)
    }),
    noise = average(m, function(d) d$sigma) * m$YScalePar[2, ]^2,
    counts = if (any(m$distr[, 1] == 3 & m$distr[, 2] == 1)) {
      draws <- simplify2array(predict(m, Loff = m$Loff, expected = TRUE))
      apply(draws, 1:2, quantile, 0.5, type = 1)  # Of two middle draws, jsdm takes the lower.
    },
    rho = average(m, function(d) d$rho),
    C = m$C,
    levels = lapply(setNames(seq_len(m$nr), m$rLNames), function(r) list(
      effect = average(m, function(d) d$Eta[[r]][m$Pi[, r], ] %*% d$Lambda[[r]]),
      covariance = average(m, function(d) crossprod(d$Lambda[[r]])) * tcrossprod(m$YScalePar[2, ]),
      range = average(m, function(d) sum(m$rL[[r]]$alphapw[d$alphaInd[[r]], 1]))
    ))
  )
}

save(readable, refused, file = "models.RData", compress = "xz")
saveRDS(readable$plain, "plain.rds")
jsonlite::write_json(lapply(readable, expectation), "expected.json", digits = I(7), null = "null")
