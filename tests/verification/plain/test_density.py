"""The forms of the joint density that leave something out are integrals of the whole one."""

import numpy as np
import pytest
from scipy.integrate import quad

from jsdm.numerics.cell_kinds import COVER, GAUSSIAN, PROBIT
from tests.verification.joint import Case
from tests.verification.plain.calculus import Gaussian
from tests.verification.plain.cells import latents
from tests.verification.plain.replay import read, start
from tests.verification.plain.stream import Stream


@pytest.fixture(scope="module")
def drawn():
    chain, model = start(Case((PROBIT, COVER, GAUSSIAN)), seed=1)
    return model, latents(model, read(model, chain.state, []), Stream(0, None))


def test_the_collapsed_density_is_the_integral_over_the_row_factors(drawn):
    model, s = drawn
    shape = s.factors.shape
    whole = Gaussian.of(lambda x: model.log_joint(s.but(factors=x.reshape(shape))), s.factors.size)
    assert s.loadings.any()
    for j in range(model.p):
        assert model.log_collapsed(s, j, s.columns(0)) == pytest.approx(whole.log_mass, abs=1e-8)


def test_a_cell_without_its_latent_value_is_the_integral_over_it(drawn):
    model, s = drawn
    mean = model.predictor(s)
    for j, i in np.argwhere(~np.isnan(s.z)):

        def density(z, j=j, i=i):
            return np.exp(model.log_cells(s.put((j, i), z=z), j, mean[j], 1 / s.precision[j])[i])

        area = quad(density, mean[j, i] - 30, mean[j, i] + 30, points=[0, s.size[j], mean[j, i]])[0]
        assert area == pytest.approx(density(np.nan), rel=1e-6)
