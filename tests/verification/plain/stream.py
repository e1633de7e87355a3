"""The sampler's random numbers in Python, with a record of every test."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax

from jsdm.numerics.compiler.lanes import round_up
from tests.verification.plain.calculus import coefficients


class Try(NamedTuple):
    """A test of some `move`. Only those that go through `accept` are `traced` by compiled code."""

    move: str
    counter: int
    log_ratio: float
    accepted: bool
    traced: bool


class Stream:
    """Number k is the SplitMix64 hash of k. `generator` is for draws that libraries make."""

    def __init__(self, counter, generator):
        self.counter, self.generator, self.tries = counter, generator, []

    def uniform(self):
        bits = self.counter * 0x9E3779B97F4A7C15 % 2**64
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            bits = (bits ^ bits >> shift) * factor % 2**64
        self.counter += 1
        return ((bits >> 12) + 0.5) / 2**52

    def uniforms(self, count):
        return np.array([self.uniform() for _ in range(count)])

    def row(self, count):
        """Uniforms for a row of cells, which takes whole lanes."""
        return self.uniforms(round_up(count))[:count]

    def normal(self):
        return ndtri(self.uniform())

    def normals(self, count):
        return ndtri(self.uniforms(count))

    def below(self, count):
        return int(self.uniform() * count)

    def choose(self, log_weights):
        return int(np.searchsorted(np.cumsum(softmax(log_weights)), self.uniform()))

    def accept(self, move, log_ratio, u=None, traced=True):
        accepted = bool(np.log(self.uniform() if u is None else u) < log_ratio)
        self.tries.append(Try(move, self.counter - 1, log_ratio, accepted, traced))
        return accepted

    def gamma(self, shape):
        """Marsaglia and Tsang's method."""
        if shape < 1:
            return self.uniform() ** (1 / shape) * self.gamma(shape + 1)
        centre = shape - 1 / 3
        while True:
            x = self.normal()
            value = centre * (1 + x / np.sqrt(9 * centre)) ** 3
            if value > 0:
                target = centre * np.log(value / centre) - (value - centre)
                if self.accept("gamma", target + x * x / 2):
                    return value

    def scale(self, f):
        """A draw from exp(f(g)) = g^power exp(linear g - square g^2 / 2), by rejection."""
        terms, probes = lambda g: [np.log(g), -g * g / 2, g], [0.4, 0.9, 1.5, 2.4, 1.2]
        _, *found = coefficients(f, terms, probes)
        power, square, linear = found
        mode = np.roots([-square, linear, power]).max()
        while True:
            if linear >= 0:
                g = mode + self.normal() / np.sqrt(square)
                if g <= 0:
                    continue
                name, envelope = "normal envelope", -square * (g - mode) ** 2 / 2
            else:
                g = self.gamma(power + 1) * mode / power
                name, envelope = "gamma envelope", power * (np.log(g / mode) - g / mode + 1)
            log_ratio = np.dot(found, np.subtract(terms(g), terms(mode))) - envelope
            assert log_ratio < 1e-9, "The envelope is too low."
            if self.accept(name, log_ratio):
                return g
