library(jsdm)
testthat::test_check("jsdm")
