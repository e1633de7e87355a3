import numpy as np
import pytest
from scipy import special, stats

from jsdm.numerics import normal, random
from jsdm.numerics import products as rows
from jsdm.numerics.compiler import elementwise, lanes
from jsdm.numerics.compiler.kernels import kernel


@kernel
def evaluate(x, p):
    out = np.empty((6, len(x)))
    for i in range(0, len(x), lanes.WIDTH):
        value = lanes.load(x, i)
        lanes.store(out, (0, i), elementwise.exp(value))
        lanes.store(out, (1, i), elementwise.log(lanes.load(p, i)))
        lanes.store(out, (2, i), normal.cdf(value))
        lanes.store(out, (3, i), normal.log_cdf(30 * value))
        lanes.store(out, (4, i), elementwise.softplus(value)[0])
    for i in range(len(x)):
        out[5, i] = normal.quantile(p[i])
    return out


def test_special_functions_match_scipy():
    x = np.linspace(-35, 35, 3200)
    p = np.concatenate([np.geomspace(1e-300, 0.4, 1600), 1 - np.geomspace(1e-12, 0.6, 1600)])
    out = evaluate(x, p)
    np.testing.assert_allclose(out[0], np.exp(x), rtol=1e-13)
    np.testing.assert_allclose(out[1], np.log(p), rtol=1e-14)
    np.testing.assert_allclose(out[2], special.ndtr(x), rtol=2e-12)
    np.testing.assert_allclose(out[3], special.log_ndtr(30 * x), rtol=1e-12, atol=1e-12)
    np.testing.assert_allclose(out[4], np.logaddexp(0, x), rtol=1e-13, atol=1e-13)
    np.testing.assert_allclose(out[5], special.ndtri(p), rtol=2e-12)


@kernel
def sample(stream, shape, low, high):
    out = np.empty((3, 20_000))
    random.normals(stream, out[0], 20_000)
    for i in range(20_000):
        out[1, i] = random.gamma(stream, shape)
        out[2, i] = random.normal_between(random.uniform(stream), low, high)
    return out


@pytest.mark.parametrize(
    ("shape", "low", "high"),
    [
        (0.3, -np.inf, np.inf),
        (1.0, 40, np.inf),
        (2.5, -40.1, -40),
        (70.0, -0.2, 3),
        (1.0, 6, 6.001),
    ],
)
def test_samplers_have_their_distributions(shape, low, high):
    out = sample(random.new_stream(np.random.SeedSequence(1)), shape, float(low), float(high))
    laws = (stats.norm(), stats.gamma(shape), stats.truncnorm(low, high))
    for values, law in zip(out, laws, strict=True):
        assert stats.kstest(values, law.cdf).pvalue > 1e-4
        assert abs(np.corrcoef(values[1:], values[:-1])[0, 1]) < 4.5 / np.sqrt(len(values))


@kernel
def products(matrix, count, vector, weights):
    dots, combined, gram = np.zeros(count), np.empty(len(vector)), np.zeros((count, count))
    rows.add_dots(matrix, count, vector, 0, len(vector), dots)
    rows.combine(matrix, count, weights, 0, len(vector), combined)
    rows.weighted_gram(matrix, count, vector, gram)
    return dots, combined, gram


@pytest.mark.parametrize(("count", "size"), [(1, 16), (2, 32), (7, 144), (14, 80), (70, 64)])
def test_products_match_numpy(count, size):
    rng = np.random.default_rng(count)
    matrix, vector = rng.normal(size=(count, size)), rng.normal(size=size)
    weights = rng.normal(size=count) * (np.arange(count) % 7 != 2)
    dots, combined, gram = products(matrix, count, vector, weights)
    np.testing.assert_allclose(dots, matrix @ vector)
    np.testing.assert_allclose(combined, weights @ matrix)
    np.testing.assert_allclose(gram, matrix * vector @ matrix.T)


@kernel
def eliminated(matrix, count, size):
    rows.eliminate(matrix, count, size, np.zeros(len(matrix)))
    return matrix


@pytest.mark.parametrize(("count", "size"), [(1, 1), (7, 18), (16, 17), (20, 41), (33, 33)])
def test_elimination_gives_the_factor_and_the_schur_complement(count, size):
    root = np.random.default_rng(size).normal(size=(size, 2 * size))
    matrix = np.full((48, 48), 7.0)
    matrix[:size, :size] = root @ root.T
    lower = np.linalg.cholesky(root @ root.T)
    result, rest = eliminated(matrix, count, size)[:size, :size], lower[count:, count:]
    np.testing.assert_allclose(np.tril(result)[:, :count], lower[:, :count], atol=1e-10)
    np.testing.assert_allclose(result[count:, count:], rest @ rest.T, atol=1e-10)


@kernel
def accepted(stream, log_ratios):
    return np.array([random.accept(stream, log_ratio) for log_ratio in log_ratios])


def test_a_trace_records_the_tests_that_fit_and_changes_no_draw():
    log_ratios = np.array([-0.7, np.nan, 3.0, *np.linspace(-2, 0, 40)])
    plain, memory = np.array([1000]), np.array([1000, *[0] * 9])
    traced = memory[:9]
    np.testing.assert_array_equal(accepted(plain, log_ratios), accepted(traced, log_ratios))
    assert plain[0] == traced[0] == 1043
    assert traced[1] == 43
    assert list(memory[2::2]) == [1000, 1001, 1002, 0]
    np.testing.assert_array_equal(memory[3::2].view(float), [-0.7, np.nan, 3.0, 0.0])
