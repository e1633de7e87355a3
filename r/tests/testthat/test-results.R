test_that("the summary and the chains describe the same draws", {
  chains <- as.mcmc.list(fit)
  expect_equal(c(coda::nchain(chains), coda::niter(chains), coda::thin(chains)), c(2, 60, 2))
  table <- summary(fit)
  means <- colMeans(as.matrix(chains))[sprintf("coef[%s, %s]", table$species, table$term)]
  expect_equal(unname(means), table$mean)
  expect_equal(coda::varnames(as.mcmc.list(fit, "n_factors")), "n_factors")
  expect_error(as.mcmc.list(fit, "Beta"), "trait_effect")
})

test_that("predictions keep the rows of the new sites", {
  new <- sites[c(9, 2), ]
  expect_equal(dimnames(predict(fit, new)), list(c("site009", "site002"), colnames(y)))
  interval <- fit$predict_interval(new)
  expect_equal(interval$mean, predict(fit, new))
  expect_true(all(interval$lower < interval$upper))
})

test_that("a network is its edges and nodes", {
  graph <- fit$network("residual", min_support = 0.8)
  expect_gt(nrow(graph$edges), 0)
  expect_equal(graph$edges$weight, as.matrix(fit$correlation())[as.matrix(graph$edges[1:2])])
  expect_equal(graph$nodes$name, colnames(y))
})

test_that("a named vector gives the folds", {
  folds <- stats::setNames(rep(1:2, c(120, 80)), rownames(y))
  scores <- suppressWarnings(jsdm$cross_validate(fit$model, folds, draws = 20, warmup = 20, progress = FALSE))
  expect_equal(scores$folds$sites, c(120, 80))
})

test_that("a figure is drawn on R's device", {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  print(fit$plot$coefficients())
  expect_gt(length(unique(c(grid::grid.get(grid::getNames())$raster))), 20)
})

test_that("a fit is kept by its own file, and saveRDS says so", {
  fit$save(path <- tempfile(fileext = ".nc"))
  expect_identical(summary(jsdm$load(path)), summary(fit))
  expect_error(summary(unserialize(serialize(fit, NULL))), "fit\\$save")
})
