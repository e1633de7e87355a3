"""Two fits side by side, on the same species, the same terms and the same definitions."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from jsdm.analysis.assessment import scores
from jsdm.analysis.posterior.basis import change_of_basis
from jsdm.analysis.posterior.diagnostics import verdict
from jsdm.analysis.posterior.draws import pick, spaced_draws
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries.associations import KINDS, estimate
from jsdm.analysis.summaries.network import network
from jsdm.common.labels import label_text, match
from jsdm.common.wording import listing
from jsdm.errors import InputError
from jsdm.formula.design import Design

Names = tuple[str, str]
_MOST_DRAWS = 2000


@dataclass(frozen=True, eq=False, repr=False)
class Tables:
    """What two fits say. `jsdm.compare` describes each part."""

    names: Names
    agreement: pd.DataFrame
    coefficients: pd.DataFrame
    correlations: pd.DataFrame
    partial_correlations: pd.DataFrame
    networks: dict[str, dict[str, nx.Graph]]
    edges: pd.DataFrame
    scores: pd.DataFrame
    notes: tuple[str, ...]


class _Shared(NamedTuple):
    """The species that both fits hold, under the first's labels, and their positions in each."""

    labels: pd.Index
    positions: tuple[np.ndarray, np.ndarray]


def compare_results(a: Result, b: Result, names: Names, *, with_scores: bool = True) -> Tables:
    """Set two results side by side, in the first one's labels and terms."""
    notes = [
        f"In {name}: {found.message}"
        for name, found in zip(names, (verdict(a), verdict(b)), strict=True)
        if not found.converged
    ]
    shared = _shared_species(a, b, names, notes)
    coefficients = _coefficients(a, b, shared, names, notes)
    pairs = {kind: _pairs((a, b), shared, names, kind) for kind in KINDS}
    networks = {kind: _networks((a, b), shared, names, kind) for kind in KINDS}
    compared = {
        "coefficients": coefficients,
        "correlations": pairs["residual"],
        "partial correlations": pairs["partial"],
    }
    return Tables(
        names=names,
        agreement=pd.DataFrame(
            [_agreement(table[list(names)].to_numpy()) for table in compared.values()],
            pd.Index(list(compared), name="quantity"),
        ),
        coefficients=coefficients,
        correlations=pairs["residual"],
        partial_correlations=pairs["partial"],
        networks=networks,
        edges=pd.DataFrame(
            [_edge_counts(networks[kind]) for kind in KINDS], pd.Index(KINDS, name="network")
        ),
        scores=_scores(a, b, shared, names, notes) if with_scores else pd.DataFrame(),
        notes=tuple(notes),
    )


def _matching(first: pd.Index, second: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """The positions, in each, of the labels that both have."""
    found = match(list(map(label_text, first)), list(map(label_text, second)))
    return np.flatnonzero(found >= 0), found[found >= 0]


def _shared_species(a: Result, b: Result, names: Names, notes: list[str]) -> _Shared:
    labels = a.model.responses.labels, b.model.responses.labels
    positions = _matching(*labels)
    if not len(positions[0]):
        raise InputError(
            f"The fits have no species in common: {names[0]} has {listing(labels[0], 3)}, and "
            f"{names[1]} has {listing(labels[1], 3)}. Compare fits of the same community."
        )
    for name, own, kept in zip(names, labels, positions, strict=True):
        if len(alone := own.delete(kept)):
            notes.append(
                f"Left out {len(alone)} species that only {name} has: {listing(alone, 5)}."
            )
    pairs = zip(labels[0][positions[0]], labels[1][positions[1]], strict=True)
    if respelled := [f"{x} = {y}" for x, y in pairs if label_text(x) != label_text(y)]:
        notes.append(
            f"Matched {len(respelled)} species spelled differently: {listing(respelled, 3)}."
        )
    kinds = [_quantities(r)[k] for r, k in zip((a, b), positions, strict=True)]
    if (other := kinds[0] != kinds[1]).any():
        notes.append(
            f"The fits use different families for {listing(labels[0][positions[0]][other], 3)}, "
            "so their coefficients and correlations are on different scales."
        )
    return _Shared(labels[0][positions[0]].rename("species"), positions)


def _quantities(result: Result) -> np.ndarray:
    return result.model.responses.layout.by_column(lambda family: family.quantity)


def _coefficients(
    a: Result, b: Result, shared: _Shared, names: Names, notes: list[str]
) -> pd.DataFrame:
    kept, basis = _common_terms(a, b, notes)
    first, second = (
        pick(result, "coef", spaced_draws(result, _MOST_DRAWS))[:, positions]
        for result, positions in zip((a, b), shared.positions, strict=True)
    )
    draws = dict(zip(names, (first[:, :, kept], second @ basis.T), strict=True))
    terms = [a.model.design.terms[k] for k in kept]
    table = pd.DataFrame(
        {name: values.mean(axis=0).ravel() for name, values in draws.items()},
        pd.MultiIndex.from_product([shared.labels, terms], names=["species", "term"]),
    )
    table["difference"] = table[names[0]] - table[names[1]]
    return table.assign(**{f"sd_{name}": v.std(axis=0).ravel() for name, v in draws.items()})


def _common_terms(a: Result, b: Result, notes: list[str]) -> tuple[list[int], np.ndarray]:
    """Which of a's terms can be compared, and the map onto them from b's coefficients."""
    ours, theirs = a.model.design, b.model.design
    for first, second in _on_the_same_rows(a, b):
        determined = len(first) > first.shape[1] == np.linalg.matrix_rank(first) == second.shape[1]
        if determined and (basis := change_of_basis(first, second)) is not None:
            return list(range(len(ours.terms))), basis
    kept = [k for k, term in enumerate(ours.terms) if k and _same_meaning(k, ours, theirs)]
    basis = np.zeros((len(kept), len(theirs.terms)))
    for row, k in enumerate(kept):
        other = theirs.terms.index(ours.terms[k])
        basis[row, other] = ours.scale[k] / theirs.scale[other]
    notes.append(
        "The fits have different site terms. Only those in both are compared "
        f"({listing(ours.terms[k] for k in kept) or 'none'}), and each is an effect given the "
        "other terms of its own model."
    )
    return kept, basis


def _on_the_same_rows(a: Result, b: Result) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Both designs on rows that may be the same: by label, by position, and at b's own sites."""
    ours, theirs = a.model.design, b.model.design
    rows, other_rows = _matching(a.model.community.y.index, b.model.community.y.index)
    if len(rows):
        yield ours.matrix[rows], theirs.matrix[other_rows]
    if len(ours.matrix) == len(theirs.matrix):
        yield ours.matrix, theirs.matrix
    with suppress(InputError):
        yield ours.apply(b.model.community.sites), theirs.matrix


def _same_meaning(position: int, ours: Design, theirs: Design) -> bool:
    """Whether the other design has this term, with the same baselines and learned constants."""
    term = ours.terms[position]
    baselines = all(
        theirs.levels.get(name, [])[:1] == classes[:1]
        for name, classes in ours.levels.items()
        if name.strip("`") in term
    )
    learned = all(
        theirs.memory.get(call) == kept for call, kept in ours.memory.items() if call in term
    )
    return term in theirs.terms and baselines and learned


def _pairs(
    results: tuple[Result, Result], shared: _Shared, names: Names, kind: str
) -> pd.DataFrame:
    j, k = np.triu_indices(len(shared.labels), 1)
    index = pd.MultiIndex([shared.labels] * 2, [j, k], names=["species", "other_species"])
    table = pd.DataFrame(index=index)
    for name, result, positions in zip(names, results, shared.positions, strict=True):
        table[name] = estimate(result, kind).to_numpy()[positions[j], positions[k]]
    return table.assign(difference=table[names[0]] - table[names[1]])


def _networks(
    results: tuple[Result, Result], shared: _Shared, names: Names, kind: str
) -> dict[str, nx.Graph]:
    graphs = {}
    for name, result, positions in zip(names, results, shared.positions, strict=True):
        labels = dict(zip(result.model.responses.labels[positions], shared.labels, strict=True))
        graphs[name] = nx.relabel_nodes(network(result, kind).subgraph(labels), labels)
    return graphs


def _edge_counts(graphs: dict[str, nx.Graph]) -> dict[str, int]:
    first, second = graphs.values()
    both = [edge for edge in first.edges if second.has_edge(*edge)]
    alike = sum(first.edges[edge]["weight"] * second.edges[edge]["weight"] > 0 for edge in both)
    counts = {name: graph.number_of_edges() for name, graph in graphs.items()}
    return counts | {"both": len(both), "same_sign": alike}


def _agreement(values: np.ndarray) -> dict[str, float]:
    first, second = values.T
    varies = len(values) > 2 and first.std() > 0 and second.std() > 0
    return {
        "values": len(values),
        "r": np.corrcoef(first, second)[0, 1] if varies else np.nan,
        "rms_difference": np.sqrt(np.mean((first - second) ** 2)) if len(values) else np.nan,
    }


def _scores(a: Result, b: Result, shared: _Shared, names: Names, notes: list[str]) -> pd.DataFrame:
    """Scores per site. They have a difference only if both are of the same records."""
    results = dict(zip(names, (a, b), strict=True))
    rows = {"LPML": {name: scores.lpml(result) for name, result in results.items()}}
    same = _same_records(a, b, shared)
    if same is None:
        notes.append("The fits are of different records, so their scores cannot be compared.")
    else:
        rows["LPML"]["difference"] = rows["LPML"][names[0]] - rows["LPML"][names[1]]
    try:
        loo = {name: scores.loo(result) for name, result in results.items()}
    except InputError as error:
        notes.append(str(error))
    else:
        rows["PSIS-LOO"] = _loo_row(loo, same, notes)
    columns = [*names, "difference", "standard_error"]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="score"), columns)


def _loo_row(
    loo: dict[str, scores.Score], same: np.ndarray | None, notes: list[str]
) -> dict[str, float]:
    row = {name: score.mean for name, score in loo.items()}
    first, second = loo.values()
    if same is not None:
        gain = first.sites["log_probability"] - second.sites["log_probability"].to_numpy()[same]
        row |= {"difference": gain.mean(), "standard_error": gain.sem()}
    if first.conditions != second.conditions:
        said = " ".join(f"{name}: {score.conditions}" for name, score in loo.items())
        notes.append(f"The scores take different things as known. {said}")
    if counts := [f"{len(s.unreliable)} sites in {n}" for n, s in loo.items() if len(s.unreliable)]:
        notes.append(
            f"PSIS-LOO is unreliable at {' and '.join(counts)}. Cross-validation is surer."
        )
    return row


def _same_records(a: Result, b: Result, shared: _Shared) -> np.ndarray | None:
    """The row in b of each of a's sites, if both were fitted to the same values."""
    first, second = a.model.responses, b.model.responses
    columns = shared.positions[1]
    if first.values.shape != second.values.shape or len(columns) < len(first.labels):
        return None
    if (_quantities(a) != _quantities(b)[columns]).any():
        return None
    by_label = _matching(a.model.community.y.index, b.model.community.y.index)[1]
    for rows in (by_label, np.arange(len(first.values))):  # Hmsc's sites often have no labels.
        theirs = second.values[np.ix_(rows, columns)]
        if len(theirs) == len(first.values) and np.allclose(first.values, theirs, equal_nan=True):
            return rows
    return None
