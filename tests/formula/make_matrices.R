# Writes matrices.json beside this file: what R makes of each formula in formulas.txt, on the
# simulated sites.csv.
# Run it in this folder, with jsonlite installed:  Rscript make_matrices.R
invisible(Sys.setlocale("LC_COLLATE", "C"))
sites <- read.csv("sites.csv")
sites$f <- factor(sites$f)
sites$g <- factor(sites$g)
sites$size <- factor(sites$size, c("small", "unused", "mid", "large"))
sites$stage <- ordered(sites$stage, c("young", "grown", "old"))

matrix_of <- function(text) {
  frame <- model.frame(as.formula(paste("~", text)), sites, drop.unused.levels = TRUE)
  matrix <- model.matrix(terms(frame), frame)[, -1, drop = FALSE]
  # Sums against fixed weights stand for the columns, which keeps the file small.
  weights <- cbind(sin(seq_len(nrow(matrix))), sqrt(seq_len(nrow(matrix))))
  list(terms = I(colnames(matrix)), sums = unname(crossprod(matrix, weights)))
}
lines <- vapply(readLines("formulas.txt"), function(text) {
  as.character(jsonlite::toJSON(c(list(formula = text), matrix_of(text)), digits = I(11),
                                auto_unbox = TRUE))
}, "")
writeLines(c("[", paste0(lines, c(rep(",", length(lines) - 1), "")), "]"), "matrices.json")
