"""Plain updates of surfaces, of the sets of terms that species keep, and of gradients."""

from functools import partial

import numpy as np
from scipy.stats import chi2

from tests.verification.plain.calculus import Gaussian, coefficients, orbit, slide


def _add(s, t, name, at):
    return s.add(at, **{name: t[0]})


def _in_turn(model, s, stream, name):
    for at in np.ndindex(getattr(s, name).shape):
        s = slide(model.log_joint, partial(_add, name=name, at=at), s, stream.normals(1))
    return s


def gradients(model, s, stream):
    return _in_turn(model, s, stream, "gradients")


def _share_out(s, t, k, at):
    """Change a shape, or a weight on it, and leave every species' surface as it was."""
    own = s.shapes.shape[1]
    new = s.add((k, at[1]), shapes=t[0]) if at[0] is None else s.add((at[0], own + k), surface=t[0])
    before, after = (point.surface[:, own:] @ point.shapes for point in (s, new))
    return new.add((slice(None), slice(own)), surface=before - after)


def surfaces(model, s, stream):
    for k, functions in enumerate(range(len(shape)) for shape in s.shapes):
        for at in [*((None, m) for m in functions), *((j, None) for j in range(model.p))]:
            s = slide(model.log_joint, partial(_share_out, k=k, at=at), s, stream.normals(1))
        for m in functions:
            s = slide(
                model.log_joint, partial(_add, name="shapes", at=(k, m)), s, stream.normals(1)
            )
    basis = model.basis(s)
    prior = np.diag((s.scales[:, model.surface_of] ** -2).mean(axis=0))
    imitation = np.linalg.solve(basis @ basis.T + prior, basis @ model.terms(s).T)

    def trade(s, t, j):
        return s.add((j, s.kept[j]), coef=t).add(j, surface=-imitation[:, s.kept[j]] @ t)

    for j in range(model.p):
        s = slide(model.log_joint, partial(trade, j=j), s, stream.normals(model.c)[s.kept[j]])
    s = _in_turn(model, s, stream, "surface")
    for group, surface in np.ndindex(s.scales.shape):
        own = np.ix_(model.groups[group], model.surface_of == surface)
        s = _stretch(
            model,
            _new_scale(model, s, stream, (group, surface), own),
            stream,
            (group, surface),
            own,
        )
    return s


def _new_scale(model, s, stream, at, own):
    """Propose the scale that the weights suggest: their squares over a chi-squared variable."""
    squares, freedom = (s.surface[own] ** 2).sum(), s.surface[own].size - 1
    if not freedom:
        return s
    new = s.put(at, scales=np.sqrt(squares / (2 * stream.gamma(freedom / 2))))

    def log_weight(s):
        proposal = chi2.logpdf(squares / s.scales[at] ** 2, freedom) - 3 * np.log(s.scales[at])
        return model.log_joint(s) - proposal

    return new if stream.accept("surface scale", log_weight(new) - log_weight(s)) else s


def _stretch(model, s, stream, at, own):
    """The density of g is that of a normal, whose other side stands for a change of sign."""

    def move(s, g):
        return s.times(own, surface=g).times(at, scales=abs(g))

    density = orbit(model.log_joint, move, s)
    _, slope, precision = coefficients(density, lambda g: [g, -g * g / 2], [0.5, 1.1, 2.0, 1.4])
    return move(s, slope / precision + stream.normal() / np.sqrt(precision))


def selection(model, s, stream):
    problem = model.problem.selection
    for number, given in enumerate(problem.chance):
        own = np.flatnonzero(problem.set_of == number)
        for j in range(model.p):
            at, ends = (j, [0, *own]), [s.put((j, own), kept=kept) for kept in (False, True)]
            laws = [
                Gaussian.of(
                    lambda x, s=end, at=at: model.log_joint(s.put(at, coef=x)), 1 + len(own)
                )
                for end in ends
            ]
            kept = stream.accept("kept", -np.logaddexp(0, laws[0].log_mass - laws[1].log_mass))
            s = ends[kept].put(at, coef=laws[kept].draw(stream.normals(1 + len(own))))
        if np.isnan(given):
            _, *powers = coefficients(
                lambda q, s=s, k=number: model.log_joint(s.put(k, inclusion=q)),
                lambda q: np.log([q, 1 - q]),
                [0.2, 0.5, 0.9, 0.7],
            )
            first, second = (stream.gamma(power + 1) for power in powers)
            s = s.put(number, inclusion=first / (first + second))
    return s
