"""Which volumes fluid can move among. Run as a program, this checks a tangled graph on the ranks that it has."""

from contextlib import closing

import numpy as np
import pytest

from hmmpetsc.parallel.exchange import gather_rows
from hmmpetsc.parallel.partition import Partition
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.volumes.builder import Geometry, Links, Pieces, build_graph
from hmmpetsc.volumes.compartments import compartment_labels
from run.testbed import flows
from tests.support import ROOT, python

VOLUMES = 60


def labels_of_pairs(comm, pairs):
    """The labels of all `VOLUMES`, of which each row of `pairs` joins two. The ranks own equal ranges of them."""
    owned = np.array_split(np.arange(VOLUMES), comm.size)[comm.rank]
    near_pairs = pairs[np.isin(pairs, owned).any(axis=1)]
    with closing(Partition.from_ghosts(comm, len(owned), np.setdiff1d(near_pairs, owned))) as partition:
        count = partition.local
        local_number = np.zeros(VOLUMES, np.int64)
        local_number[partition.numbers] = np.arange(count)
        first, second = local_number[near_pairs].T
        geometry = Geometry(np.zeros((count, 2)), np.ones(len(owned)), np.ones(2), np.zeros(2))
        pieces = Pieces(np.arange(count), np.zeros(count, np.int64), np.ones(count))
        built = build_graph(partition, geometry, pieces, Links(first, second, np.ones(len(first))))
        return gather_rows(comm, compartment_labels(built.graph))


def check_tangled_chains(comm):
    """Chains through the volumes in random order cross between the ranks many times. One volume stands alone."""
    chains = np.split(np.random.default_rng(0).permutation(VOLUMES), [35, 36, 50])
    pairs = np.concatenate([np.column_stack([chain[:-1], chain[1:]]) for chain in chains])
    expected = np.zeros(VOLUMES, np.int64)
    for chain in chains:
        expected[chain] = chain.min()
    np.testing.assert_array_equal(labels_of_pairs(comm, pairs), expected)


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_each_volume_gets_the_lowest_number_of_its_compartment(ranks):
    assert python("-m", "mpi4py", "-m", __name__, ranks=ranks, cwd=ROOT).stdout.count("agrees") == ranks


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("wall", "is_sealed"), [("0.5 < x < 0.75", True), ("0.5 < x < 0.75 and y > 0.25", False)])
def test_a_sealed_wall_parts_the_rock_unless_it_has_a_gap(dim, wall, is_sealed):
    problem = flows.problem(mesh=flows.box(dim, 4), rock={"region": [{"where": wall, "permeability": 0}]})
    with flows.opened(problem) as simulation:
        graph = simulation.discretisation.volumes.graph
        labels = compartment_labels(graph)
    is_left = graph.centres[:, 0] < 0.6
    (left,) = set(labels[is_left])
    (right,) = set(labels[~is_left])
    assert (left != right) == is_sealed


if __name__ == "__main__":
    check_tangled_chains(MPI.COMM_WORLD)
    print("agrees")
