# Writes extensions.RData and extensions.json beside this file: tiny Hmsc fits of simulated data with
# XSelect, XRRR, xData, distMat and three coordinates, and their mean linear predictors.
# Run it in this folder, with Hmsc and jsonlite installed:  Rscript make_extensions.R
library(Hmsc)
set.seed(3)

n <- 24
sites <- data.frame(temp = as.vector(scale(rnorm(n))), rain = as.vector(scale(rnorm(n))))
soil <- as.data.frame(matrix(round(rnorm(4 * n, 5, 2), 2), n, dimnames = list(NULL, letters[1:4])))
Y <- matrix(rbinom(5 * n, 1, 0.5), n, dimnames = list(NULL, paste0("species", 1:5)))
study <- data.frame(plot = factor(rep(1:6, 4)))
places <- matrix(round(runif(18), 2), 6, dimnames = list(1:6, c("e", "n", "depth")))
slope <- data.frame(slope = c(-3, 0.5, 2, 4, -1, 6), row.names = 1:6)

fit <- function(level = HmscRandomLevel(units = levels(study$plot)), ...) {
  m <- Hmsc(Y, ~ temp + rain, sites, distr = "probit", studyDesign = study,
            ranLevels = list(plot = level), ...)
  m <- sampleMcmc(m, 4, transient = 20, verbose = 0, alignPost = FALSE, tolerateError = FALSE)
  m$randSeed <- NULL
  m
}
models <- list(
  selection = fit(XSelect = list(list(covGroup = 3, spGroup = 1:5, q = rep(0.4, 5)))),
  reduced = fit(XRRRData = soil, ncRRR = 2),
  multiplied = fit(HmscRandomLevel(xData = slope)),
  distances = fit(HmscRandomLevel(distMat = dist(places))),
  deep = fit(HmscRandomLevel(sData = places))
)

# Hmsc saves a gradient's coefficients in the units of one covariate, which this undoes.
linear <- function(m, d) {
  X <- m$X
  if (m$ncRRR) {
    own <- m$XRRRScalePar[, seq_len(m$ncRRR)]
    X <- cbind(X, t(d$wRRR %*% t(m$XRRRScaled) * own[2, ] + own[1, ]))
  }
  by <- if (m$rL[[1]]$xDim) m$rL[[1]]$x[as.character(study$plot), 1] else 1
  X %*% d$Beta + (by * d$Eta[[1]][m$Pi[, 1], ]) %*% matrix(d$Lambda[[1]], ncol = m$ns)
}
chances <- lapply(models, function(m) {
  Reduce(`+`, lapply(m$postList[[1]], function(d) pnorm(linear(m, d)))) / m$samples
})
save(models, file = "extensions.RData", compress = "xz")
jsonlite::write_json(chances, "extensions.json", digits = I(7))
