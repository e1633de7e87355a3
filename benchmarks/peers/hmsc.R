# Times Hmsc on the exported model in the working directory, or writes Hmsc-HPC's starting file.
#   Rscript hmsc.R Hmsc|Hmsc-HPC warmup seconds thin most_draws seed
arguments <- commandArgs(trailingOnly = TRUE)
settings <- as.list(as.numeric(arguments[-1]))
names(settings) <- c("warmup", "seconds", "thin", "most", "seed")
suppressMessages(source("model.R"))
set.seed(settings$seed)

if (arguments[1] == "Hmsc-HPC") {
  saveRDS(sampleMcmc(model, 1, verbose = 0, engine = "HPC"), "start.rds", compress = FALSE)
  quit()
}

cpu <- function() sum(proc.time()[c("user.self", "sys.self")])
watched <- scan("watched", quiet = TRUE) + 1
file <- file("draws", "wb")
clock <- list(first = NULL, last = NULL, draws = 0, factors = 0)

# Hmsc passes each draw that it keeps to combineParameters. The first starts the clock, so set-up
# and warm-up are timed apart, and sampling stops when the budget is spent.
keep <- function(Beta, Lambda) {
  loadings <- do.call(rbind, Lambda)[, watched, drop = FALSE]
  if (is.null(clock$first)) {
    clock$first <<- cpu()
    return()
  }
  writeBin(c(nrow(loadings), Beta[, watched], loadings), file)
  clock[c("last", "draws", "factors")] <<- list(cpu(), clock$draws + 1, nrow(loadings))
  if (clock$last - clock$first >= settings$seconds || clock$draws >= settings$most) {
    invokeRestart("spent")
  }
}
# It is replaced, so Hmsc neither converts nor stores its draws: that time and memory are spared.
assignInNamespace("combineParameters", function(Beta, Lambda, ...) {
  keep(Beta, Lambda)
  TRUE
}, "Hmsc")

began <- cpu()
withRestarts(
  sampleMcmc(model, samples = settings$most + 1, transient = settings$warmup, thin = settings$thin,
             verbose = 0, tolerateError = FALSE),
  spent = function() NULL
)
close(file)

status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status")
peak <- as.numeric(gsub("\\D", "", grep("^VmHWM", status, value = TRUE))) * 1024 / 1e6
writeLines(sprintf(
  paste('{"sweeps": %d, "seconds": %f, "warmup_seconds": %f, "factors": %d, "megabytes": %s,',
        '"version": "Hmsc %s, R %s, %s"}'),
  clock$draws * settings$thin, clock$last - clock$first, clock$first - began, clock$factors,
  if (length(peak)) peak else "null", packageVersion("Hmsc"), getRversion(),
  if (grepl("openblas|mkl|blis|vecLib|Accelerate", extSoftVersion()[["BLAS"]])) {
    "optimised BLAS"
  } else {
    "reference BLAS"
  }
), "measured.json")
