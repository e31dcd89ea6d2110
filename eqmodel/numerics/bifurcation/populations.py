"""The populations of a plant. One organism forms several where no sludge passes both ways, as in parallel trains."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from eqmodel.numerics.linear import solve_algebraic, state_matrix
from eqmodel.numerics.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Population:
    """`members` are its places among the unknowns. It cannot be absent while one of its `sources` is present."""

    members: np.ndarray
    sources: frozenset[str]

    def can_be_absent(self, absent: Collection[str]) -> bool:
        return self.sources <= set(absent)


def populations_of(timeline: Timeline) -> dict[str, Population]:
    model, u, p = timeline.model, timeline.means, timeline.p
    seeded = solve_algebraic(model, model.first_guess(u, p), u, p)
    return dict(each for organism in model.organisms for each in _of_organism(timeline, seeded, organism))


def _of_organism(timeline: Timeline, seeded: np.ndarray, organism: str) -> Iterator[tuple[str, Population]]:
    model, u, p = timeline.model, timeline.means, timeline.p
    own = np.arange(len(model.typical))[model.organisms[organism]]
    places, _, components = np.array([name.rpartition(".") for name in model.unknown_names[: model.state_count]]).T
    # It also passes through units without reactions. Where there is none of it, only that transport has a slope.
    carried = np.flatnonzero(np.isin(components, components[own]))
    y = seeded.copy()
    y[carried] = 0
    links = np.nan_to_num(state_matrix(model, y, u, p)[np.ix_(carried, carried)].T) != 0
    links |= places[carried, None] == places[None, carried]
    reaches = np.isfinite(shortest_path(csr_array(links), unweighted=True))[np.ix_(*[np.isin(carried, own)] * 2)]
    firsts = (reaches & reaches.T).argmax(axis=0)
    names = {first: f"{organism} of '{places[own[first]]}'" if firsts.any() else organism for first in firsts}
    for first, name in names.items():
        sources = frozenset(label for other, label in names.items() if other != first and reaches[other, first])
        yield name, Population(own[firsts == first], sources)
