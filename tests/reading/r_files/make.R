# Writes the R files beside this script. All data are made up. Run it from this folder.
Y <- matrix(c(0L, 2L, 1L, NA, 3L, 0L, 0L, 1L, 5L, 0L, 4L, 4L), 4,
            dimnames = list(paste0("p", 1:4), c("Pica pica", "Pöllö", "Sitta europaea")))
X <- data.frame(
  temp = c(1.5, NA, 3.25, 0.1 + 0.2), n = 1:4, wet = c(TRUE, FALSE, NA, TRUE),
  soil = factor(c("sand", "clay", "sand", NA), c("sand", "peat", "clay")),
  note = c("a b?", NA, "", "NA"), code = as.character(7:10), rank = sort(c(4, 2, 3, 1)),
  day = as.Date("2020-12-30") + 0:3,
  hour = as.POSIXct("2020-06-01 00:30", tz = "Europe/Helsinki") + 0:3 * 3600,
  row.names = rownames(Y))
X$scaled <- scale(1:4)
study <- list(comm = as.data.frame(Y > 0), env = data.frame(plot = rev(rownames(Y)), pH = 4:7),
              bare = unname(Y), counts = table(plot = c("p1", "p1", "p2"), sp = c("a", "b", "b")),
              sparse = Matrix::Matrix(ifelse(is.na(Y), 0, Y), sparse = TRUE))
saveRDS(study, "study.rds", compress = "xz")
saveRDS(X, "X.rds", version = 2, compress = "bzip2")

# Whatever else a workspace may hold comes first, so that it has to be stepped over.
setClass("Plot", representation(size = "numeric"))
clutter <- list(
  glm(am ~ wt, binomial, mtcars[1:8, ]), compiler::cmpfun(function(x, ...) for (i in x) f(~i)),
  sum, `if`, new("Plot", size = 1), as.raw(1:3), 1i, expression(a + b), globalenv(), emptyenv(),
  baseenv(), asNamespace("base"), asNamespace("stats"), as.environment("package:stats"),
  (function(a, ...) environment())(b = stop("never run")), new("externalptr"), 1:2e9, quote(x[, 1]),
  Reduce(function(inner, i) list(inner), 1:2000, NULL), as.pairlist(as.list(rep(1, 3000))))
suppressWarnings({
  save(clutter, Y, X, file = "workspace.RData")
  save(clutter, Y, X, file = gzfile("ascii.RData"), ascii = TRUE)
})
