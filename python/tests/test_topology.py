import pickle

import networkx as nx
import numpy as np
import pytest

import optiq
from optiq import TimeFlowTable, Topology

UNIFORM = {"workload": "uniform", "load": 0.1, "packets": 10000, "log": True}
NAMED = [("rotor", 5, 1), ("rotor", 7, 3), ("opera", 8, 2), ("opera", 16, 4), ("shale", 9, 2)]


@pytest.mark.parametrize(("name", "nodes", "uplinks"), NAMED)
def test_round_trips(name, nodes, uplinks):
    topology = Topology.named(name, nodes, uplinks)
    assert np.shape(topology.peers) == (topology.slices, nodes, uplinks)
    assert Topology(np.array(topology.peers)) == topology
    assert pickle.loads(pickle.dumps(topology)) == topology
    assert Topology.from_networkx(topology.to_networkx(), uplinks) == topology
    assert Topology.from_circuits(topology.to_circuits(one_way=True), one_way=True) == topology
    if name == "opera":
        assert Topology.from_circuits(topology.to_circuits()) == topology


def test_it_runs_as_the_topology_that_it_came_from():
    named = {"topology": "opera", "nodes": 8, "uplinks": 2, "seed": 3}
    given = {"topology": Topology.named("opera", 8, 2, seed=3)}
    first, second = (
        optiq.simulate({"network": keys | {"routing": "vlb"}}, **UNIFORM).packets
        for keys in (named, given)
    )
    assert np.array_equal(first["departure_ns"], second["departure_ns"])


def test_circuits_are_two_way_between_ports():
    circuits = [[0, 0, 1, 0, 1], [2, 1, 2, 0, 0]]
    topology = Topology.from_circuits(np.array(circuits), nodes=4)
    dark = (-1, -1)
    assert topology.peers == (
        ((1, -1), (-1, 0), dark, dark),
        (dark,) * 4,
        (dark, (2, -1), (1, -1), dark),
    )
    assert topology.to_circuits() == circuits


def test_shortest_paths_on_a_graph_are_those_of_networkx():
    graph = nx.petersen_graph()
    network = {"topology": Topology.from_networkx(graph), "routing": "shortest"}
    packets = optiq.simulate({"network": network}, **UNIFORM).packets
    distance = dict(nx.all_pairs_shortest_path_length(graph))
    pairs = zip(packets["input"], packets["output"])
    assert list(packets["hops"]) == [distance[a][b] for a, b in pairs]


def test_an_edge_that_stays_keeps_its_uplink():
    graphs = {0: nx.DiGraph([(0, 1), (0, 2)]), 1: nx.DiGraph([(0, 2), (0, 3)])}
    assert [row[0] for row in Topology.from_networkx(graphs).peers] == [(1, 2), (3, 2)]


def test_a_table_routes_by_another_node():
    # In slice s of a rotor, node n reaches n + s + 1.
    table = TimeFlowTable()
    for node in range(3):
        for destination in {0, 1, 2} - {node}:
            table.add(node, destination, uplink=0, send_slice=0)
    config = {"network": {"topology": Topology.named("rotor", 3), "table": table}}
    packets = optiq.simulate(pickle.loads(pickle.dumps(config)), **UNIFORM).packets
    assert np.array_equal(packets["hops"], (packets["output"] - packets["input"]) % 3)

    table.add(0, 1, uplink=0, send_slice=2, arrival_slice=1)
    with pytest.raises(optiq.InputError, match="table, line 8: there is no slice 2"):
        optiq.simulate(config, **UNIFORM)


CROWDED = Topology([[[2], [2], [-1]]])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Topology([[1, 0]]), "shape is"),
        (lambda: Topology([[[1], [0, 0]]]), "shape is"),
        (lambda: Topology([[]]), "shape is"),
        (lambda: Topology([[[1], [2]]]), "slice 0, node 1: a peer is 2"),
        (lambda: Topology.named("oprea", 8), "opera"),
        (lambda: Topology.named("rotor", 4).to_circuits(), "one_way=True"),
        (lambda: Topology.from_circuits([]), "0 slices"),
        (lambda: Topology.from_circuits([[0, 1, 2]]), "circuit 0: give"),
        (lambda: Topology.from_circuits([[0, 1, 4, 0, 0]], nodes=4), "circuit 0: node2 is 4"),
        (lambda: Topology.from_circuits([[4_000_000, 1, 999, 0, 9]]), "product must be"),
        (lambda: Topology.from_circuits([[0, 0, 1, 0, 0], [0, 0, 2, 0, 0]]), "goes to 1 and 2"),
        (lambda: Topology.from_networkx(nx.Graph([("a", "b")])), "a node is 'a'"),
        (lambda: Topology.from_networkx([[(0, 1)]]), "slice 0 is no graph"),
        (lambda: Topology.from_networkx(nx.star_graph(3), uplinks=2), "0 has no uplink left"),
        (lambda: CROWDED.to_circuits(one_way=True), "hears too many"),
        (lambda: optiq.simulate({"network": {"topology": CROWDED}}), "slice 0, node 1, uplink 0"),
    ],
)
def test_bad_input(make, words):
    with pytest.raises(optiq.InputError, match=words):
        make()
