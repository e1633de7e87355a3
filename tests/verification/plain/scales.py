"""Plain updates of the priors on the loadings."""

import numpy as np
from scipy.special import expit

from jsdm.numerics.logistic_weights import logistic_weights
from jsdm.sampler.gibbs import sis as tuning
from tests.verification.plain.calculus import Gamma, Gaussian, coefficients
from tests.verification.plain.density import log_normal
from tests.verification.plain.species import draw_gamma


def scales(model, s, stream, level):
    update = {"SIS": _sis, "MGP": _mgp, "CUSP": _cusp, "custom": _custom}
    return update[model.levels[level].prior](model, s, stream, level)


def _inverse_theta(model, s, h):
    return Gamma.of(lambda x: model.log_joint(s.put(h, theta=1 / x)) - 2 * np.log(x))


def _sis(model, s, stream, level):
    for h in s.columns(level):
        s = s.put(h, theta=1 / _inverse_theta(model, s, h).draw(stream))
    learned = model.levels[level].settings["b_theta_shape"]
    return draw_gamma(model, s, stream, "slab", level) if learned else s


def _mgp(model, s, stream, level):
    for h in s.columns(level):
        for j in range(model.p):
            s = draw_gamma(model, s, stream, "local", (h, j))
    for h in s.columns(level):
        s = draw_gamma(model, s, stream, "theta", h)
    return s


def _cusp(model, s, stream, level):
    own, numbers = s.columns(level), model.levels[level].settings
    for position, h in enumerate(own):
        spikes = [
            s.put(h, place=k, active=False, theta=numbers["theta_inf"]) for k in range(position + 1)
        ]
        slabs = [s.put(h, place=k, active=True) for k in range(position + 1, len(own))]
        masses = [_inverse_theta(model, slab, h).log_mass for slab in slabs]
        s = [*spikes, *slabs][stream.choose([*map(model.log_joint, spikes), *masses])]
        if s.active[h]:
            s = s.put(h, theta=1 / _inverse_theta(model, s, h).draw(stream))
    for h in own[:-1]:
        s = s.put(h, stick=_beta(stream, *_stick_shapes(model, s, h)))
    # The last stick is no part of the model. It is drawn in case warm-up adds a column.
    last = _beta(stream, 1 + (s.place[own] == len(own) - 1).sum(), numbers["alpha"])
    return s.put(own[-1], stick=last).put(own, place=-1)


def _stick_shapes(model, s, h):
    powers = coefficients(
        lambda v: model.log_joint(s.put(h, stick=v)),
        lambda v: np.log([v, 1 - v]),
        [0.1, 0.5, 0.9, 0.3],
    )
    return powers[1:] + 1


def _beta(stream, first, second):
    taken = stream.gamma(first)
    return taken / (taken + stream.gamma(second))


def _custom(model, s, stream, level):
    prior, traits = model.levels[level].custom, model.problem.sparsity_x
    loadings = s.loadings[s.columns(level)].T
    drawn = prior.update_scales(stream.generator, s.custom[level], loadings, traits)
    return s.but(custom=s.custom | {level: drawn})


def propose_beta(model, s, stream, h, step):
    """An autoregressive proposal, and the log of its reverse's density over its own."""
    old, keep, spread = s.beta[h], np.sqrt(1 - step**2), step * model.sigma_beta(s.level[h])
    new = keep * old + spread * stream.normals(len(old))
    back, forth = log_normal(old, keep * new, spread**2), log_normal(new, keep * old, spread**2)
    return s.put(h, beta=new), (back - forth).sum()


def sparsity_walk(model, s, stream, level):
    for h in np.repeat(s.columns(level), tuning._WALK_STEPS):
        new, proposal = propose_beta(model, s, stream, h, 0.15 + 0.6 * stream.uniform())
        if stream.accept("sparsity walk", model.log_joint(new) - model.log_joint(s) + proposal):
            s = new
    return s


def sparsity_effects(model, s, stream, level):
    """A loading needs a logistic success, and a second one with the chance c_p."""
    own, traits = s.columns(level), model.problem.sparsity_x
    if not len(own):
        return s
    logits, chances = s.beta[own] @ traits.T, model.chance(s, level)
    weights = logistic_weights(logits, stream.generator)
    for h, logit, chance, weight in zip(own, logits, chances, weights, strict=True):
        success, off = s.on[h].copy(), ~s.on[h]
        success[off] = stream.uniforms(off.sum()) < ((expit(logit) - chance) / (1 - chance))[off]

        def density(beta, s=s, h=h, success=success, weight=weight):
            logit = traits @ beta
            augmented = logit @ (success - 0.5 - weight * logit / 2)
            return model.log_sis_prior(s.put(h, beta=beta), level, h) + augmented

        size = traits.shape[1]
        s = s.put(h, beta=Gaussian.of(density, size).draw(stream.normals(size)))
    return s
