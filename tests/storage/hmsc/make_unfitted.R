# Writes unfitted.RData beside this file: Hmsc models of simulated data as users build and save them,
# in a workspace with other objects. Run it in this folder:  Rscript make_unfitted.R
library(Hmsc)
set.seed(2)

n <- 24
species <- c("Alpha_una", "Alpha_duo", "Beta_tres", "Gamma_quinta", "Gamma_sexta")
sites <- data.frame(
  temp = round(rnorm(n, 10, 3), 2), year = rep(2001:2004, 6),
  habitat = factor(rep(c("wood", "bog", "field"), 8), levels = c("wood", "marsh", "field", "bog")),
  stage = ordered(rep(c("young", "grown", "old"), each = 8), levels = c("young", "grown", "old")),
  row.names = sprintf("s%02d", 1:n)
)
traits <- data.frame(mass = c(3, 9, 20, 41, 7), guild = factor(c("a", "b", "a", "b", "b")),
                     row.names = species)
Y <- matrix(rpois(n * 5, 1.5), n, 5, dimnames = list(rownames(sites), species))
study <- data.frame(sample = factor(rownames(sites)), plot = factor(rep(sprintf("%02d", 1:6), 4)))
places <- matrix(round(runif(12, 20, 30), 2), 6, dimnames = list(levels(study$plot), c("e", "n")))
taxonomy <- data.frame(genus = factor(sub("_.*", "", species)), species = factor(species))
tree <- ape::as.phylo(~ genus / species, data = taxonomy, collapse = FALSE)
tree$edge.length <- rep(1, length(tree$edge))  # Twice as many lengths as edges, as is often done.
plot <- HmscRandomLevel(sData = places)
by_row <- HmscRandomLevel(units = study$sample)

model <- function(y = 1 * (Y > 0), XFormula = ~temp, ranLevels = list(sample = by_row),
                  distr = "probit", ...) {
  Hmsc(y, XFormula, XData = sites, studyDesign = study, ranLevels = ranLevels, distr = distr, ...)
}
whole <- function(...) {
  model(..., XFormula = ~ habitat + poly(temp, degree = 2, raw = TRUE), TrData = traits,
        TrFormula = ~ log(mass) + guild, phyloTree = tree,
        ranLevels = list(plot = plot, sample = by_row))
}
models <- list(whole(), whole(log(replace(Y, Y == 0, NA)) + 20, distr = "normal", YScale = TRUE))
modelnames <- c("presence-absence", "abundance COP")

ranges <- cbind(0:10, rep(1 / 11, 11))
others <- list(
  formulas = model(XFormula = ~ cut(temp, c(-Inf, 10, Inf)) + I(year %% 2L == 0) +
                     as.numeric(habitat) + I(!stage < "old"),
                   TrData = traits, TrFormula = ~ guild - 1),
  counts = model(Y, distr = c("poisson", "poisson", "probit", "poisson", "normal")),
  lognormal = model(Y, distr = "lognormal poisson", Loff = matrix(log(sites$temp), n, 5)),
  two_factors = model(ranLevels = list(sample = setPriors(by_row, nfMin = 2, nfMax = 2, a1 = 5))),
  capped = model(ranLevels = list(sample = setPriors(by_row, nfMax = 3))),
  knots = model(ranLevels = list(plot = HmscRandomLevel(sData = places, sMethod = "GPP",
                                                        sKnot = places[1:3, ] + 0.1))),
  ranges = model(ranLevels = list(plot = setPriors(plot, alphapw = ranges))),
  priors = setPriors(model(phyloTree = tree), f0 = 9, rhopw = cbind(0:1, 0.5)),
  noise = setPriors(model(Y, distr = "normal"), aSigma = rep(4, 5)),
  unscaled = model(XScale = FALSE),
  unplaced = model(ranLevels = list(plot = HmscRandomLevel(sData = places[-2, ])))
)
fitted <- sampleMcmc(model(phyloTree = tree), 2, nChains = 2, verbose = 0, alignPost = FALSE)
fitted$randSeed <- NULL
regression <- glm(Y[, 1] ~ temp, poisson, sites)
save(models, modelnames, others, fitted, regression, whole, Y, file = "unfitted.RData",
     compress = "xz")
