skip_if_not_installed("Hmsc")

test_that("an Hmsc model comes over whole, fitted or not", {
  sites$Habitat <- factor(sites$Habitat)
  design <- data.frame(site = factor(rownames(y)))
  m <- Hmsc::Hmsc(y,
    XData = sites, XFormula = ~ Habitat + Temperature, TrData = traits["Mass"], TrFormula = ~Mass,
    distr = "probit", studyDesign = design,
    ranLevels = list(site = Hmsc::HmscRandomLevel(units = design$site))
  )
  model <- suppressMessages(from_hmsc(m))
  expect_equal(as.matrix(model$community$y), y)
  expect_gt(stats::cor(summary(short(model))$mean, summary(fit)$mean), 0.95)
  m <- Hmsc::sampleMcmc(m, samples = 10, transient = 10, verbose = 0)
  beta <- c(Hmsc::getPostEstimate(m, "Beta")$mean)
  expect_equal(summary(suppressMessages(from_hmsc(m)), units = "original")$mean, beta)
})

test_that("an exported model fits in Hmsc, and comes back", {
  script <- suppressMessages(jsdm$export_hmsc(fit$model, tempfile()))
  rscript <- file.path(R.home("bin"), "Rscript")
  expect_equal(system2(rscript, c(shQuote(script), 100, 400, 1, 1), stdout = FALSE), 0)
  theirs <- suppressMessages(jsdm$read_hmsc(file.path(dirname(script), "hmsc.rds")))
  # One short chain, under other priors. Terms or species out of order would give about 0.
  expect_gt(stats::cor(summary(theirs)$mean, summary(fit)$mean, method = "spearman"), 0.85)
})
