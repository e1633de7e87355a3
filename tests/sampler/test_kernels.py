"""Kernels against plain references."""

import numpy as np
import pytest
from scipy import stats

from jsdm.numerics.compiler.kernels import kernel
from jsdm.numerics.compiler.lanes import padded
from jsdm.numerics.geometry import distances
from jsdm.numerics.polya_gamma import polya_gamma
from jsdm.numerics.random import new_stream
from jsdm.sampler.field import make_field, whiten
from jsdm.sampler.gibbs.latent import draw_truncated
from jsdm.sampler.gibbs.species import draw_scale
from jsdm.sampler.problem import LevelProblem

SIZE = 32_000


def stream():
    return new_stream(np.random.SeedSequence(4))


@kernel
def truncated(values, sign, counter):
    draw_truncated(values, sign, counter, 0, len(values))
    return values


@pytest.mark.parametrize("mean", [-40.0, -8.0, -5.2, -1.0, 0.0, 3.0, 40.0])
@pytest.mark.parametrize("sign", [1, -1, 0])
def test_truncated_normal_far_into_the_tail(mean, sign):
    z = truncated(np.full(SIZE, mean), np.full(SIZE, sign, np.int8), stream()[0])
    low, high = {1: (-mean, np.inf), -1: (-np.inf, -mean), 0: (-np.inf, np.inf)}[sign]
    assert (sign * z >= 0).all()
    assert stats.kstest(z, stats.truncnorm(low, high, loc=mean).cdf).pvalue > 1e-4


@kernel
def scales(counter, power, square, linear):
    return np.array([draw_scale(counter, power, square, linear) for _ in range(SIZE)])


@pytest.mark.parametrize(("power", "square", "linear"), [(140, 200, 60), (3, 2, -9), (9, 4, 0)])
def test_species_scale(power, square, linear):
    g = np.linspace(1e-6, 8, 100_001)
    log_density = power * np.log(g) - square * g**2 / 2 + linear * g
    mass = np.cumsum(np.exp(log_density - log_density.max()))
    drawn = scales(stream(), power, float(square), float(linear))
    assert stats.kstest(drawn, lambda x: np.interp(x, g, mass / mass[-1])).pvalue > 1e-4


@kernel
def weights(counter, shape, tilt, out):
    polya_gamma(counter, shape, tilt, out)
    return out


@pytest.mark.parametrize("shape", [0.05, 1.0, 2.7, 60.5, 51_000.0])
@pytest.mark.parametrize("tilt", [0.0, 0.3, -2.9, 12.0])
def test_polya_gamma_has_its_laplace_transform(shape, tilt):
    size = 10 * SIZE
    drawn = weights(stream(), np.full(size, shape), np.full(size, tilt), padded(size))
    for strength in (0.2, 1.0, 3.0):
        t = strength / drawn.std()
        exact = shape * np.log(np.cosh(tilt / 2) / np.cosh(np.sqrt(tilt**2 / 4 + t / 2)))
        ratio = np.exp(-t * drawn - exact)
        assert abs(ratio.mean() - 1) < 4.5 * ratio.std() / np.sqrt(size)


@kernel
def whitened(field, values, out):
    whiten(field, 1, values, out)


@pytest.mark.parametrize(("neighbours", "tolerance"), [(119, 1e-6), (10, 0.08)])
def test_the_process_has_an_exponential_covariance(neighbours, tolerance):
    m, ranges = 120, np.array([0, 0.3])
    points = np.random.default_rng(0).random((m, 2))
    process = {"neighbours": neighbours, "ranges": ranges, "range_prior": np.full(2, 0.5)}
    field = make_field(
        LevelProblem(np.arange(m), "SIS", {}, points=points, **process), np.ones((m, 1))
    )
    distance, root = distances(points[field.row], points[field.row], 0), padded(m, m)
    for values, out in zip(np.eye(m), root, strict=True):
        whitened(field, values, out)
    root = root[:, :m].T
    for u in range(1, m):
        assert set(np.flatnonzero(root[u])) == {u, *np.argsort(distance[u, :u])[:neighbours]}
    assert np.abs(np.linalg.inv(root.T @ root) - np.exp(-distance / 0.3)).max() < tolerance
