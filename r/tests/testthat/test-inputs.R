test_that("tables from R give the draws that Python's own give, in any order of rows", {
  shuffled <- jsdm$Community(y, sites[200:1, ], traits[24:1, ])
  ours <- short(jsdm$Model(shuffled, ~ Habitat + Temperature, ~ log(Mass)))
  theirs <- short(jsdm$Model(example, "Habitat + Temperature", "log(Mass)"))
  expect_identical(ours$posterior$coef, theirs$posterior$coef)
})

test_that("each kind of column keeps its values and its gaps", {
  table <- data.frame(
    number = c(0.1, NA, 1e-300), text = c("NA?", NA, "s\u00f6der"), flag = c(TRUE, NA, FALSE),
    class = factor(c("b", "a", NA), c("b", "a")), rank = ordered(c("lo", "hi", "lo"), c("lo", "hi")),
    when = as.POSIXct(c("2020-03-04 05:06:07", NA, "1950-01-01 00:00:00"), tz = "UTC"),
    row.names = c("007", "b", "c")
  )
  records <- matrix(c(1, 0, NA, 0, 1, 1), 3, dimnames = list(rownames(table), c("A a", "B b")))
  community <- suppressMessages(jsdm$Community(records, table))
  expect_identical(community$sites, table)
  expect_identical(as.matrix(community$y), records)
})

test_that("a factor's first level is the baseline", {
  sites$Habitat <- stats::relevel(factor(sites$Habitat), "wetland")
  terms <- summary(short(jsdm$Model(jsdm$Community(y, sites), ~Habitat)))$term
  expect_setequal(terms, c("Intercept", "Habitatforest", "Habitatmeadow"))
})

test_that("unnamed rows join in order, but never with the numbers that sorting leaves", {
  rownames(y) <- rownames(sites) <- NULL
  expect_equal(jsdm$Community(y, sites)$sites$Moisture, sites$Moisture)
  sorted <- order(sites$Moisture)
  expect_error(jsdm$Community(y[sorted, ], sites[sorted, ]), "row1")
})

test_that("a phylo object keeps its names and its shape", {
  set.seed(1)
  colnames(y) <- paste("Genus (x) o'species", 1:24)
  tree <- ape::rcoal(24, tip.label = colnames(y))
  expected <- ape::vcv(tree, corr = TRUE)[colnames(y), colnames(y)]
  expect_equal(jsdm$Community(y, tree = tree)$tree$correlation(), unname(expected))
})

test_that("an sf table gives the coordinates, and maps come back as sf", {
  places <- sf::st_as_sf(sites, coords = c("x", "y"), crs = 3035)
  rownames(places) <- rownames(sites)
  model <- jsdm$Model(jsdm$Community(y, places), ~Habitat, levels = list(jsdm$Level(spatial = TRUE)))
  map <- short(model)$factor_map()
  expect_true(sf::st_crs(map) == sf::st_crs(3035))
  expect_equal(unname(sf::st_coordinates(map)), unname(as.matrix(sites[c("x", "y")])))
})

test_that("errors, warnings and notes arrive in their own words", {
  expect_error(jsdm$Model(example, ~Temperatur), "Temperature")
  expect_error(jsdm$Model(example, y ~ Habitat), "no left side")
  expect_error(fit$sumary(), "sumary")
  expect_warning(fit$model$fit(draws = 10, warmup = 10, seed = 1, progress = FALSE), "converge")
  expect_message(example$filter(min_occurrences = 60), "species")
})
