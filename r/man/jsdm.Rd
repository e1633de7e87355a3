\name{jsdm}
\alias{jsdm}
\alias{from_hmsc}
\alias{as.mcmc.list}
\alias{as.mcmc.list.jsdm_Fit}
\alias{predict.jsdm_Fit}
\alias{summary.jsdm_Fit}
\title{Joint species distribution models}
\description{
  \code{jsdm} is the Python package, with \code{$} in place of each dot. Its calls take data frames,
  matrices, one-sided formulas, \code{phylo} and \code{sf} objects. Tables are joined by their row
  names. Print a call, as in \code{jsdm$Model}, to read its help.
}
\usage{
from_hmsc(m)
\method{summary}{jsdm_Fit}(object, ...)
\method{predict}{jsdm_Fit}(object, newdata = NULL, ...)
\method{as.mcmc.list}{jsdm_Fit}(x, quantity = "coef", ...)
}
\arguments{
  \item{m}{A model from \code{Hmsc()}, fitted or not.}
  \item{object, x}{A fit.}
  \item{newdata}{The covariates of new sites. By default, the fitted sites.}
  \item{quantity}{A variable of \code{fit$posterior}, such as \code{"trait_effect"}.}
  \item{...}{The arguments of \code{fit$summary} or \code{fit$predict}.}
}
\value{
  \code{from_hmsc} gives a model with Hmsc's priors, or a fit if \code{m} has draws.
  \code{summary} and \code{predict} give data frames, and \code{as.mcmc.list} gives coda chains.
}
\examples{
\donttest{
community <- jsdm$datasets$simulated()
model <- jsdm$Model(community, ~ Habitat + Temperature, ~ Guild)
fit <- model$fit(seed = 1)
head(summary(fit))
coda::effectiveSize(as.mcmc.list(fit, "trait_effect"))
}
}
