"""A model's formulas, parsed and checked against each other."""

import dataclasses
import functools
import graphlib
import re

from dmc.formulas.parser import NAME, Tree, names_in, parse
from dmc.values import suggestion

MOST_COORDINATES = 60


@dataclasses.dataclass(frozen=True)
class System:
    coordinates: tuple[str, ...]
    parameters: tuple[str, ...]
    definitions: tuple[tuple[str, Tree], ...]  # each after those that it uses
    potential: Tree
    trial: Tree

    @functools.cached_property
    def names_used(self) -> set[str]:
        trees = [self.potential, self.trial, *(tree for _, tree in self.definitions)]
        return {name for tree in trees for name in names_in(tree)}


@functools.lru_cache(maxsize=64)
def parse_system(
    coordinates: tuple[str, ...],
    parameters: tuple[str, ...],
    definitions: tuple[tuple[str, str], ...],
    potential: str,
    trial: str,
) -> System:
    if not 1 <= len(coordinates) <= MOST_COORDINATES:
        raise ValueError(f"model.coordinates must have between 1 and {MOST_COORDINATES} names")
    known = [*coordinates, *parameters, *(name for name, _ in definitions)]
    for name in known:
        if not re.fullmatch(NAME, name):
            raise ValueError(f"model: {name!r} is not a name; use letters, digits and _")
        if known.count(name) > 1:
            raise ValueError(f"model: {name} is declared twice")

    trees = {name: checked(f"definitions.{name}", text, known) for name, text in definitions}
    uses = {name: sorted(set(names_in(tree)) & trees.keys()) for name, tree in trees.items()}
    try:
        ordered = tuple((n, trees[n]) for n in graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        raise ValueError(f"model.definitions go in a circle: {' → '.join(error.args[1])}") from None
    return System(
        coordinates,
        parameters,
        ordered,
        checked("potential", potential, known),
        checked("trial", trial, known),
    )


def checked(key: str, text: str, known: list[str]) -> Tree:
    """Parse the formula under `model.key`, which may use the `known` names and pi."""
    try:
        tree = parse(text)
        for name in names_in(tree):
            if name not in known and name != "pi":
                raise ValueError(f"has the unknown name {name}; {suggestion(name, known)}")
    except ValueError as error:
        raise ValueError(f"model.{key} {error}") from None
    return tree
