"""One cell's log-likelihood and its slope, for the sampler and for the scores alike."""

from jsdm.numerics.compiler.elementwise import Value, elementwise, exp, log, softplus, where
from jsdm.numerics.normal import split_cdf


@elementwise
def probit_cell(mean: Value, sign: Value) -> tuple[Value, Value, Value]:
    """(a, b, slope), where the likelihood is a exp(b). A missing cell gives 1."""
    part, exponent, slope = split_cdf.formula(sign * mean)
    return where(abs(sign) > 0, part, 1), exponent, sign * slope


@elementwise
def censored_cell(excess: Value, sign: Value, value: Value) -> tuple[Value, Value, Value]:
    """`probit_cell` for a predictor's excess over a bound, or over a value that was seen exactly.

    A cell is seen exactly if its sign is 0 and its value positive.
    """
    part, exponent, slope = probit_cell.formula(excess, sign)
    exact = where(abs(sign) > 0, 0, where(value > 0, excess, 0))
    return part, exponent - 0.5 * exact * exact, slope - exact


@elementwise
def count_cell(logit: Value, y: Value, failures: Value) -> tuple[Value, Value]:
    """A binomial or negative binomial count's log-likelihood, up to a constant, and its slope."""
    value, chance = softplus.formula(logit)
    return y * logit - (y + failures) * value, y - (y + failures) * chance


@elementwise
def zero_terms(logit: Value, size: Value) -> tuple[Value, Value, Value]:
    """For a negative binomial: -log P(0), its slope, and 1 - P(0), all precise for tiny means."""
    value, chance = softplus.formula(logit)
    rate = size * where(logit < -12, chance * (1 + 0.5 * chance), value)
    series = rate * (1 - 0.5 * rate * (1 - rate * (1 / 3)))
    return rate, size * chance, where(rate < 1e-4, series, 1 - exp.formula(-rate)) + 1e-300


@elementwise
def truncated_cell(logit: Value, y: Value, size: Value) -> tuple[Value, Value]:
    """`count_cell` for a negative binomial count that cannot be 0."""
    value, slope = count_cell.formula(logit, y, size)
    _, rise, above = zero_terms.formula(logit, size)
    return value - log.formula(above), slope - rise * (1 - above) / above


@elementwise
def log_rate_mode(mean: Value, y: Value, variance: Value) -> tuple[Value, Value]:
    """The mode and curvature of a Poisson count's log rate, whose prior is N(mean, variance).

    With w = variance exp(mode), w + log w is known. Winitzki's approximation to Lambert's function
    is good to 2%, and two of Newton's steps follow.
    """
    log_variance = log.formula(variance)
    known = mean + variance * y + log_variance
    soft = softplus.formula(known)[0]
    rough = soft * (1 - log.formula(1 + soft) / (2 + soft))
    log_w = where(known > 0, log.formula(rough + 1e-300), known - rough)
    for _ in range(2):
        w = exp.formula(log_w)
        log_w = log_w - (w + log_w - known) / (w + 1)
    return log_w - log_variance, (1 + exp.formula(log_w)) / variance
