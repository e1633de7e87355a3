# Values cross as plain lists, with numbers as bytes. reticulate's own conversions depend on the
# versions of numpy and pandas, and lose the labels that jsdm joins by.

bytes <- function(x) writeBin(as.double(x), raw())

numbers <- function(x) readBin(x, "double", length(x) / 8)

texts <- function(x) as.list(enc2utf8(as.character(x)))

column_to_python <- function(x) {
  if (inherits(x, "sfc")) {
    crs <- sf::st_crs(x)
    shapes <- texts(sf::st_as_binary(x, hex = TRUE))
    list(kind = "geometry", values = shapes, crs = if (!is.na(crs)) crs$wkt)
  } else if (inherits(x, c("Date", "POSIXt"))) {
    column <- column_to_python(format(x, "%Y-%m-%d %H:%M:%OS6"))
    utils::modifyList(column, list(kind = "date"))
  } else if (is.factor(x) || is.character(x)) {
    kind <- if (is.ordered(x)) "ordered" else if (is.factor(x)) "factor" else "text"
    x <- if (is.factor(x)) x else factor(x)
    list(kind = kind, values = bytes(as.integer(x)), levels = texts(levels(x)))
  } else if ((is.numeric(x) || is.logical(x)) && NCOL(x) == 1) {
    list(kind = if (is.logical(x)) "logical" else "number", values = bytes(x))
  } else {
    stop("A column must hold one number, text, class or date in each row.", call. = FALSE)
  }
}

table_to_python <- function(x) {
  if (!is.data.frame(x)) x <- as.data.frame(as.matrix(x), make.names = FALSE)
  # Unnamed rows must not match the numbers that sorting or subsetting leaves on another table.
  rows <- if (.row_names_info(x) < 0) paste0("row", seq_len(nrow(x))) else rownames(x)
  columns <- unname(lapply(as.list(x), column_to_python))
  list(kind = "table", rows = texts(rows), names = texts(names(x)), columns = columns)
}

to_python <- function(x) {
  plain <- function(value) list(kind = "plain", value = value)
  if (is.null(x)) {
    plain(NULL)
  } else if (inherits(x, "jsdm_object")) {
    plain(handle_of(x))
  } else if (inherits(x, "formula")) {
    if (length(x) != 2) stop("Give a formula with no left side, such as ~ Habitat.", call. = FALSE)
    plain(deparse1(x[[2]]))
  } else if (inherits(x, "phylo")) {
    # write.tree() would change the spaces and commas in a name.
    quoted <- paste0("'", gsub("'", "''", x$tip.label), "'")
    x$tip.label <- paste0("<", seq_along(quoted), ">")
    x$node.label <- NULL
    text <- ape::write.tree(x, digits = 17)
    tips <- gregexpr("<[0-9]+>", text)
    regmatches(text, tips) <- list(quoted[match(regmatches(text, tips)[[1]], x$tip.label)])
    plain(text)
  } else if (inherits(x, "Hmsc")) {
    to_python(from_hmsc(x))
  } else if (length(dim(x)) == 2) {
    table_to_python(x)
  } else if (is.list(x)) {
    list(kind = "list", names = texts(names(x)), items = unname(lapply(x, to_python)))
  } else if (is.atomic(x) && length(dim(x)) < 2) {
    list(kind = "vector", names = texts(names(x)), column = column_to_python(x))
  } else {
    stop("jsdm cannot take an object of class ", class(x)[1], ".", call. = FALSE)
  }
}

column_from_python <- function(x) {
  if (x$kind == "geometry") {
    shapes <- sf::st_as_sfc(structure(as.list(x$values), class = "WKB"))
    return(if (is.null(x$crs)) shapes else sf::st_set_crs(shapes, x$crs))
  }
  values <- numbers(x$values)
  values[is.nan(values)] <- NA
  levels <- as.character(x$levels)
  switch(x$kind,
    number = values,
    logical = as.logical(values),
    date = as.POSIXct(values, origin = "1970-01-01", tz = "UTC"),
    text = levels[values],
    factor(levels[values], levels, ordered = x$kind == "ordered")
  )
}

from_python <- function(x) {
  switch(x$kind,
    none = NULL,
    plain = x$value,
    object = wrap(x$value, x$type),
    list = stats::setNames(lapply(x$items, from_python), x$names),
    array = array(numbers(x$values), as.integer(x$shape), x$labels),
    table = {
      table <- list2DF(stats::setNames(lapply(x$columns, column_from_python), x$names), x$length)
      if (any(vapply(table, inherits, NA, "sfc"))) table <- sf::st_sf(table)
      if (length(x$rows)) rownames(table) <- x$rows
      for (name in names(x$attrs)) attr(table, name) <- from_python(x$attrs[[name]])
      table
    }
  )
}
