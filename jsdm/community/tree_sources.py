"""Build the species' tree from Newick, Nexus or taxonomy columns."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jsdm.common.decoding import read_text
from jsdm.common.labels import align, loose, repeated, texts
from jsdm.common.limits import MOST_TREE_DEPTH, deep_recursion
from jsdm.common.unpacking import File, split_path
from jsdm.common.wording import counted, listing, no_such_column, source_of
from jsdm.community.tree import Tree
from jsdm.errors import InputError

TreeSource = Tree | str | os.PathLike[str] | Sequence[str]
_ROUNDING = 1e-6
"""A negative branch within this share of the longest comes from rounding, and is taken as 0."""
_QUOTED_OR_COMMENT = r"'[^']*'|\[[^\]]*(?:\]|\Z)"


def tree_for(
    given: TreeSource, labels: pd.Index, traits: pd.DataFrame, responses: str, notes: list[str]
) -> Tree:
    """Give the tree of exactly the species in `labels`, under those names."""
    species = texts(labels)
    if isinstance(given, Tree):
        tree, source = given, "the tree"
    elif isinstance(given, str | os.PathLike):
        tree, source = read_tree(given, notes)
    elif isinstance(given, Sequence):
        tree, source = _from_taxonomy(traits, list(given), notes), "the taxonomy"
    else:
        raise InputError("tree takes a file, Newick text, or a list of taxonomy columns.")
    tree = _with_single_tips(tree, species, source, notes)
    tips, joined = align(
        species, tree.species, noun="species", wanted_in=responses, offered_in=source
    )
    notes += joined
    return tree.take(tips, species)


def read_tree(given: str | os.PathLike[str], notes: list[str]) -> tuple[Tree, str]:
    """Read a Newick or Nexus file, or such text, and give the tree and its name for messages."""
    if isinstance(given, str) and "(" in given and ";" in given and not os.path.isfile(given):
        text, source = given, "the tree"
    else:
        file = File(*split_path(given))
        text, source = read_text(file, None, notes), file.name
    _check_brackets(text, source)
    trees = _parse(text, source, notes)
    if len(trees) > 1:
        notes.append(f"{source} holds {len(trees)} trees. The first is used.")
    return _from_dendropy(trees[0], source, notes), source


def _with_single_tips(tree: Tree, species: list[str], source: str, notes: list[str]) -> Tree:
    """Keep the first of the tips that share a name, where it makes no difference which."""
    if not (twice := repeated(tree.species)):
        return tree
    wanted, names = set(map(loose, species)), np.array(tree.species, dtype=object)
    offered = pd.Index([loose(name) for name in names], dtype=object)
    used = np.flatnonzero(offered.isin(wanted))
    pruned = tree.take(used, list(names[used])) if len(used) else tree
    needed = [name for name in twice if loose(name) in wanted]
    if needed and (absent := [name for name in species if loose(name) not in offered]):
        raise InputError(
            f"{source} has more than one species called {listing(needed)}, and none called "
            f"{listing(absent)}. Give each tip its own name."
        )
    for name in needed:
        if not pruned.are_sisters(np.flatnonzero(names[used] == name)):
            raise InputError(
                f"{source} has more than one species called {name!r}, in different places. "
                "Remove or rename all but one of those tips."
            )
    if needed:
        notes.append(f"{source} has sister tips with one name: {listing(needed)}. One is kept.")
    first = ~pd.Index(names).duplicated()
    return replace(tree, tips=tree.tips[first], species=tuple(names[first]))


def _check_brackets(text: str, source: str) -> None:
    """Refuse at once what the parser would fail on only after long work."""
    bare = re.sub(_QUOTED_OR_COMMENT, "", text)
    if all(part.count("(") > part.count(")") for part in (bare, text)):
        raise InputError(
            f"{source} is not a valid Newick tree: it has "
            f"{counted(bare.count('(') - bare.count(')'), 'unclosed bracket')}. Export it again."
        )
    letters = np.frombuffer(bare.encode(), np.uint8)
    brackets = letters[(letters == ord("(")) | (letters == ord(")"))]
    if np.cumsum(np.where(brackets == ord("("), 1, -1)).max(initial=0) > MOST_TREE_DEPTH:
        raise InputError(
            f"{source} nests its brackets over {MOST_TREE_DEPTH:,} deep, which is the limit. "
            "Prune it to your species."
        )
    if text.rfind("[") > text.rfind("]") and "[" in re.sub(r"'[^']*'", "", text).rpartition("]")[2]:
        raise InputError(f"{source} has a comment with no closing ]. Close or remove it.")


def _parse(text: str, source: str, notes: list[str]) -> Any:
    import dendropy

    options: dict[str, Any] = {"schema": "nexus"}
    if not text.lstrip().upper().startswith("#NEXUS"):
        text = _bare_newick(text, source, notes)
        options = {"schema": "newick", "suppress_leaf_node_taxa": True}
    try:
        with deep_recursion(2 * MOST_TREE_DEPTH):  # The library recurses at every bracket.
            trees = dendropy.TreeList.get(data=text, preserve_underscores=True, **options)
    except Exception as error:  # The library raises many types for malformed text.
        reason = str(error).strip().split("\n")[0][:200]
        raise InputError(
            f"{source} is not a valid {options['schema'].title()} tree: {reason}"
        ) from None
    if not trees:
        raise InputError(f"{source} holds no tree.")
    return trees


def _bare_newick(text: str, source: str, notes: list[str]) -> str:
    """Cut what stands around the tree, and join the words of names that lack their quotes."""
    start = re.match(r"(?:\[[^\]]*\]|[^(\[])*+(?=\()", text)
    if start is None:
        raise InputError(f"{source} is not a Newick or Nexus tree: it has no opening bracket.")
    body, semicolon, after = text[start.end() :].rpartition(";")
    if not semicolon:
        body, after = after, ""
    if extra := [part for part in (start[0].strip(), after.strip()) if part and part[0] != "["]:
        notes.append(f"Ignored text around the tree in {source}: {listing(p[:40] for p in extra)}.")
    spaced = rf"({_QUOTED_OR_COMMENT})|(?<=[\w.]) +(?=\w)"
    return re.sub(spaced, lambda found: found[1] or "_", body) + ";"


def _from_dendropy(tree: Any, source: str, notes: list[str]) -> Tree:
    nodes = list(tree.preorder_node_iter())
    number = {id(node): position for position, node in enumerate(nodes)}
    parents = np.array([number.get(id(node.parent_node), -1) for node in nodes])
    tips = np.array([position for position, node in enumerate(nodes) if node.is_leaf()])
    names = [(node.taxon.label if node.taxon else node.label) or "" for node in nodes]
    if not all(names[tip] for tip in tips):
        raise InputError(f"{source} has a tip with no name. Look for a doubled or stray comma.")
    lengths = np.array([0.0, *(node.edge.length for node in nodes[1:])], dtype=float)
    if np.isnan(lengths[1:]).all():
        notes.append(f"{source} has no branch lengths, so every branch is given length 1.")
        lengths[1:] = 1.0
    lengths[(lengths < 0) & (lengths >= -_ROUNDING * np.nanmax(lengths))] = 0.0
    if (bad := ~np.isfinite(lengths) | (lengths < 0)).any():
        branches = listing(names[node] or "an inner node" for node in np.flatnonzero(bad))
        raise InputError(
            f"{source}: the branch to {branches} has no length, or a negative one. Give it a "
            "length of 0 or more."
        )
    return Tree(parents, lengths, tips, tuple(names[tip] for tip in tips))


def _from_taxonomy(traits: pd.DataFrame, ranks: list[str], notes: list[str]) -> Tree:
    """Make each rank a step of length 1. A species with an unknown rank shares nothing there."""
    source = source_of(traits, "traits")
    if ranks and ranks[-1] not in traits.columns and ranks[-1] == traits.index.name:
        ranks = ranks[:-1]  # The species are the tips in any case.
    if traits.index.name in set(ranks) - set(traits.columns):
        raise InputError(
            f"{traits.index.name!r} labels the species of {source}, so it is the lowest rank. "
            "List the taxonomy columns from the highest rank to the lowest."
        )
    if absent := [rank for rank in ranks if rank not in traits.columns]:
        raise InputError(*(no_such_column(str(rank), traits.columns, source) for rank in absent))
    if not ranks:
        raise InputError("Name at least one taxonomy column, as in tree=['Family', 'Genus'].")
    _check_rank_order(traits[ranks], source)
    if unknown := int(traits[ranks].isna().any(axis=1).sum()):
        notes.append(f"The taxonomy in {source} has gaps for {counted(unknown, 'species')}.")
    lineages = [_lineage(row, j) for j, row in enumerate(traits[ranks].itertuples(index=False))]
    paths = sorted({lineage[:depth] for lineage in lineages for depth in range(len(ranks) + 2)})
    number = {path: position for position, path in enumerate(paths)}
    parents = np.array([number[path[:-1]] if path else -1 for path in paths])
    tips = np.array([number[lineage] for lineage in lineages])
    return Tree(parents, (parents >= 0).astype(float), tips, tuple(texts(traits.index)))


def _lineage(taxa: tuple[Any, ...], position: int) -> tuple[str, ...]:
    """Name each step down to a species. An unknown rank is shared only by the next known taxon."""
    steps = [f"species {position:06}"]
    for taxon in reversed(taxa):
        steps.append(f"above {steps[-1]}" if pd.isna(taxon) else f"taxon {taxon}")
    return tuple(reversed(steps))


def _check_rank_order(taxonomy: pd.DataFrame, source: str) -> None:
    for upper, lower in zip(taxonomy.columns, taxonomy.columns[1:], strict=False):
        pairs = taxonomy[[upper, lower]].dropna().drop_duplicates()
        if pairs[lower].duplicated().any() and not pairs[upper].duplicated().any():
            raise InputError(
                f"In {source}, {lower!r} is a higher rank than {upper!r}. List the taxonomy "
                "columns from the highest rank to the lowest."
            )
