# Python's objects, as seen from R: `$` reads an attribute, or gives a method to call.

session <- new.env()

bridge <- function() {
  if (is.null(session$bridge)) {
    if (!reticulate::py_module_available("jsdm")) {
      stop("This Python has no package jsdm: ", reticulate::py_config()$python, "\n",
        "Restart R, and first run Sys.setenv(RETICULATE_PYTHON = \"the python that has it\").",
        call. = FALSE
      )
    }
    folder <- system.file("python", package = "jsdm")
    session$bridge <- reticulate::import_from_path("jsdm_bridge", folder)
  }
  session$bridge
}

# An object is a function, so that a class or a method can be called.
wrap <- function(handle, type) {
  force(handle)
  structure(function(...) ask("call", handle, list(...)), class = c(paste0("jsdm_", type), "jsdm_object"))
}

handle_of <- function(object) {
  handle <- environment(object)$handle
  if (!is.null(handle) && reticulate::py_is_null_xptr(handle)) {
    stop("This object did not outlive its R session. Keep a fit with fit$save(path), ",
      "and open it with jsdm$load(path).",
      call. = FALSE
    )
  }
  handle
}

# Notes become messages, other warnings stay warnings, and errors keep their own words.
ask <- function(action, handle, arguments = list()) {
  sent <- unname(lapply(arguments, to_python))
  answer <- bridge()$answer(action, handle, sent, as.list(names(arguments)))
  for (text in answer$notes) message(text)
  for (text in answer$warnings) warning(text, call. = FALSE)
  if (!is.null(answer$error)) stop(answer$error, call. = FALSE)
  if (answer$value$kind == "none") invisible() else from_python(answer$value)
}

jsdm <- wrap(NULL, "package")

`$.jsdm_object` <- function(x, name) ask("attribute", handle_of(x), list(name))

`$<-.jsdm_object` <- function(x, name, value) {
  stop("jsdm's objects cannot be changed. Make a new one.", call. = FALSE)
}

.DollarNames.jsdm_object <- function(x, pattern = "") {
  grep(pattern, ask("names", handle_of(x)), value = TRUE)
}

print.jsdm_object <- function(x, ...) {
  cat(ask("text", handle_of(x)), "\n", sep = "")
  invisible(x)
}

print.jsdm_Figure <- function(x, ...) {
  colours <- ask("pixels", handle_of(x))
  grid::grid.newpage()
  grid::grid.raster(grDevices::as.raster(colours, max = 255))
  invisible(x)
}

summary.jsdm_Fit <- function(object, ...) object$summary(...)

predict.jsdm_Fit <- function(object, newdata = NULL, ...) object$predict(newdata, ...)

as.mcmc.list.jsdm_Fit <- function(x, quantity = "coef", ...) {
  chains <- lapply(ask("chains", handle_of(x), list(quantity)), as.matrix)
  coda::mcmc.list(lapply(chains, coda::mcmc, thin = x$settings$thin))
}

from_hmsc <- function(m) {
  if (!inherits(m, "Hmsc")) stop("from_hmsc() takes a model from Hmsc().", call. = FALSE)
  path <- tempfile(fileext = ".rds")
  on.exit(unlink(path))
  saveRDS(m, path)
  if (length(m$postList)) jsdm$read_hmsc(path) else jsdm$read_hmsc_model(path)
}
