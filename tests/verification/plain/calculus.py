"""Conditionals, marginals and Jacobians, read off a density or a map with no algebra by hand.

Whatever assumes a form, such as a Gaussian or a gamma, checks it at one more point.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

#: The imaginary step by which maps are differentiated, exactly (Squire and Trapp 1998).
_TINY = 1e-30
_CONTINUOUS = (
    *("coef", "loadings", "factors", "shift", "theta", "beta", "precision", "size", "z"),
    *("trait_effect", "coef_precision", "surface", "scales", "shapes"),
)


@dataclass(frozen=True)
class Gaussian:
    """The function exp(constant + slope' x - x' precision x / 2)."""

    constant: float
    slope: np.ndarray
    precision: np.ndarray

    @classmethod
    def of(cls, f, size):
        """From differences of its logarithm f, which are exact for a quadratic."""
        unit, constant = np.eye(size), f(np.zeros(size))
        up, down = (np.array([f(side * e) - constant for e in unit]) for side in (1, -1))
        precision = np.diag(-up - down)
        for a, b in zip(*np.tril_indices(size, -1), strict=True):
            precision[a, b] = precision[b, a] = up[a] + up[b] + constant - f(unit[a] + unit[b])
        found, probe = cls(constant, (up - down) / 2, precision), np.cos(1 + np.arange(size))
        assert _same(found.log_at(probe), f(probe)), "The density is not Gaussian."
        return found

    def log_at(self, x):
        return self.constant + x @ (self.slope - 0.5 * self.precision @ x)

    def given(self, free, x):
        """As a function of the `free` entries, with the others as in x."""
        held = np.where(free, 0, x)
        slope = self.slope - self.precision @ held
        return Gaussian(self.log_at(held), slope[free], self.precision[np.ix_(free, free)])

    @property
    def mean(self):
        return np.linalg.solve(self.precision, self.slope)

    @property
    def log_mass(self):
        volume = np.linalg.slogdet(self.precision / (2 * np.pi))[1]
        return self.constant + 0.5 * (self.slope @ self.mean - volume)

    def draw(self, noise, keep=0.0):
        """A draw from standard normal noise, whose correlation with the old value, 0, is `keep`."""
        spread = np.linalg.solve(np.linalg.cholesky(self.precision).T, noise)
        return (1 - keep) * self.mean + np.sqrt(1 - keep**2) * spread


@dataclass(frozen=True)
class Gamma:
    """The function exp(constant) x^(shape - 1) exp(-rate x)."""

    constant: float
    shape: float
    rate: float

    @classmethod
    def of(cls, f):
        constant, power, rate = coefficients(f, lambda x: [np.log(x), -x], [0.5, 1.0, 2.0, 1.4])
        return cls(constant, power + 1, rate)

    @property
    def log_mass(self):
        return self.constant + gammaln(self.shape) - self.shape * np.log(self.rate)

    def draw(self, stream):
        return stream.gamma(self.shape) / self.rate


def coefficients(f, terms, probes):
    """Of f, as a constant plus a sum of `terms`. The last probe is the check.

    They are rounded, so that a shape of 1 or a slope of 0 takes the branch that it should.
    """
    basis, values = np.array([[1, *terms(x)] for x in probes]), [f(x) for x in probes]
    found = np.linalg.solve(basis[:-1], values[:-1])
    assert _same(basis[-1] @ found, values[-1]), "The density has another form."
    whole = found.round()
    return np.where(abs(found - whole) < 1e-9, whole, found)


def _same(a, b):
    return abs(a - b) < 1e-8 * (1 + abs(b))


def slope_along(f, x, direction, step=1e-5):
    return (f(x + step * direction) - f(x - step * direction)) / (2 * step)


def log_jacobian(move, s):
    """Of a map from point to point. What it leaves alone adds nothing to the determinant."""
    moved = move(s)
    changed = {
        name: np.nonzero(abs(getattr(moved, name) - getattr(s, name)) > 0)
        for name in _CONTINUOUS
        if getattr(moved, name) is not getattr(s, name)
    }
    rows = []
    for name, places in changed.items():
        for place in zip(*places, strict=True):
            nudged = move(s.add(place, **{name: _TINY * 1j}))
            rows.append(np.concatenate([getattr(nudged, k)[at].imag for k, at in changed.items()]))
    return np.linalg.slogdet(np.array(rows) / _TINY)[1] if rows else 0.0


def log_vector_jacobian(move, x):
    """Of a map that takes vectors as rows."""
    return np.linalg.slogdet(move(x + _TINY * 1j * np.eye(len(x))).imag / _TINY)[1]


def moved_density(density, move, s):
    """The log density after a map, with its Jacobian."""
    return density(move(s)) + log_jacobian(move, s)


def metropolis(stream, name, density, move, s):
    """A test of a map whose inverse was as likely to be proposed."""
    return move(s) if stream.accept(name, moved_density(density, move, s) - density(s)) else s


def slide(density, move, s, noise, keep=0.0):
    """A Gaussian draw of t, for maps move(s, t) that keep volume and add up as t does."""
    t = Gaussian.of(lambda t: density(move(s, t)), len(noise)).draw(noise, keep)
    assert abs(log_jacobian(lambda s: move(s, t), s)) < 1e-8, "The map changes volume."
    return move(s, t)


def orbit(density, move, s):
    """The log density of g, for maps move(s, g) that multiply as g does (Liu and Sabatti 2000)."""
    return lambda g: moved_density(density, lambda s: move(s, g), s) - np.log(g)
