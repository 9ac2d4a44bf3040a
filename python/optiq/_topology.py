"""A network's circuits, slice by slice."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._command import call, temporary_folder
from ._config import Setting, config_file
from ._errors import InputError

if TYPE_CHECKING:
    import networkx as nx

DARK = -1
MOST_NODES = 1024
MOST_UPLINKS = 64
MOST_ENTRIES = 2**22
CIRCUIT_FIELDS = "the slice", "node1", "node2", "port1", "port2"

# A slice, a node, its uplink and that uplink's peer.
Link = tuple[int, int, int, int]


@dataclass(frozen=True, init=False, repr=False)
class Topology(Setting):
    """`peers[slice][node][uplink]` is the node that the uplink sends to, or -1 if it is dark.

    In a configuration's dict it goes under `network` as `topology`, and gives `nodes` and `uplinks`.
    """

    peers: tuple[tuple[tuple[int, ...], ...], ...]

    def __init__(self, peers: Any) -> None:
        try:
            rows = [[list(uplinks) for uplinks in row] for row in peers]
        except TypeError:
            rows = []
        shapes = {(len(row), len(uplinks)) for row in rows for uplinks in row or [[]]}
        if len(shapes) != 1 or 0 in next(iter(shapes)):
            raise InputError("peers: give an array whose shape is (slices, nodes, uplinks)")

        def checked(peer: Any, number: int, node: int) -> int:
            what = f"slice {number}, node {node}: a peer"
            return DARK if peer in (DARK, node) else _index(peer, len(rows[0]), what)

        frozen = tuple(
            tuple(tuple(checked(it, number, node) for it in row[node]) for node in range(len(row)))
            for number, row in enumerate(rows)
        )
        object.__setattr__(self, "peers", frozen)

    @property
    def slices(self) -> int:
        return len(self.peers)

    @property
    def nodes(self) -> int:
        return len(self.peers[0])

    @property
    def uplinks(self) -> int:
        return len(self.peers[0][0])

    def __repr__(self) -> str:
        return f"<Topology: {self.slices} slices, {self.nodes} nodes, {self.uplinks} uplinks each>"

    @classmethod
    def named(cls, name: str, nodes: int, uplinks: int = 1, **keys: int) -> "Topology":
        """`rotor`, `opera` or `shale`. The keywords are `seed` and `dimensions` of `[network]`."""
        network = {"topology": name, "nodes": nodes, "uplinks": uplinks, **keys}
        with temporary_folder() as folder:
            config = config_file({"network": network}, folder)
            rows = json.loads(call(folder, "check", "--json", str(config)))["schedule"]
        return cls([row[at : at + uplinks] for at in range(0, len(row), uplinks)] for row in rows)

    @classmethod
    def from_circuits(
        cls, circuits: Iterable[Sequence[int]], nodes: int | None = None, *, one_way: bool = False
    ) -> "Topology":
        """From OpenOptics' `[slice, node1, node2, port1, port2]`, where a port is an uplink.

        A circuit is two-way, or with `one_way` goes from `node1` alone.
        """
        links = []
        for number, circuit in enumerate(circuits):
            limits = MOST_ENTRIES, *[nodes or MOST_NODES] * 2, *[MOST_UPLINKS] * 2
            if not hasattr(circuit, "__len__") or len(circuit) != len(limits):
                raise InputError(f"circuit {number}: give [slice, node1, node2, port1, port2]")
            at, a, b, port_a, port_b = (
                _index(value, limit, f"circuit {number}: {name}")
                for value, limit, name in zip(circuit, limits, CIRCUIT_FIELDS)
            )
            links += [(at, a, port_a, b)] if one_way else [(at, a, port_a, b), (at, b, port_b, a)]
        return cls._of_links(links, 0, nodes or 0)

    def to_circuits(self, *, one_way: bool = False) -> list[list[int]]:
        """The inverse of `from_circuits`. A topology such as `rotor` needs `one_way`."""
        circuits = []
        for at, row in enumerate(self.peers):
            # Each node's ports at which no circuit ends yet.
            free = [list(range(self.uplinks)) for _ in row]
            for _, node, uplink, peer in _links(at, row):
                if not one_way and uplink not in free[node]:
                    continue
                port = next((it for it in free[peer] if one_way or row[peer][it] == node), None)
                if port is None:
                    why = "hears too many" if one_way else "has none back; give one_way=True"
                    raise InputError(f"slice {at}: {node} has a circuit to {peer}, which {why}")
                free[peer].remove(port)
                if not one_way:
                    free[node].remove(uplink)
                circuits.append([at, node, peer, uplink, port])
        return circuits

    @classmethod
    def from_networkx(cls, graphs: Any, uplinks: int | None = None) -> "Topology":
        """From a graph for each slice, in a list or a dict, or from one graph that never changes.

        Nodes are numbers from 0, and an undirected edge is two-way. A directed edge may name its
        `uplink`. Any other keeps the one that it had in the slice before, or takes the first free.
        """
        if hasattr(graphs, "edges"):
            graphs = [graphs]
        by_slice = dict(graphs if isinstance(graphs, Mapping) else enumerate(graphs))
        links: list[Link] = []
        held: dict[tuple[int, int], int] = {}
        for at in sorted(_index(key, MOST_ENTRIES, "a slice") for key in by_slice):
            if not hasattr(by_slice[at], "edges"):
                raise InputError(f"slice {at} is no graph; give one of networkx's")
            for node in by_slice[at]:
                _index(node, MOST_NODES, f"slice {at}: a node")
            held = _deal_uplinks(by_slice[at], at, uplinks or MOST_UPLINKS, held)
            links += [(at, node, uplink, peer) for (node, uplink), peer in held.items()]
        nodes = max((node + 1 for graph in by_slice.values() for node in graph), default=0)
        return cls._of_links(links, max(by_slice, default=-1) + 1, nodes, uplinks or 1)

    def to_networkx(self) -> "list[nx.MultiDiGraph[int]]":
        """A graph for each slice, with an edge for each circuit and its `uplink`."""
        import networkx as nx

        graphs: list[nx.MultiDiGraph[int]] = [nx.MultiDiGraph() for _ in self.peers]
        for at, graph in enumerate(graphs):
            graph.add_nodes_from(range(self.nodes))
            for _, node, uplink, peer in _links(at, self.peers[at]):
                graph.add_edge(node, peer, uplink=uplink)
        return graphs

    @classmethod
    def _of_links(cls, links: list[Link], slices: int, nodes: int, uplinks: int = 1) -> "Topology":
        """The sizes are raised to hold all the links."""
        for at, node, uplink, peer in links:
            slices, nodes = max(slices, at + 1), max(nodes, node + 1, peer + 1)
            uplinks = max(uplinks, uplink + 1)
        if not 0 < slices * nodes * uplinks <= MOST_ENTRIES:
            size = f"{slices} slices, {nodes} nodes and {uplinks} uplinks"
            raise InputError(f"there are {size}; their product must be 1 to {MOST_ENTRIES}")
        peers = [[[DARK] * uplinks for _ in range(nodes)] for _ in range(slices)]
        for at, node, uplink, peer in links:
            if peers[at][node][uplink] not in (DARK, peer):
                both = f"{peers[at][node][uplink]} and {peer}"
                raise InputError(f"slice {at}: uplink {uplink} of {node} goes to {both}; move one")
            peers[at][node][uplink] = peer
        return cls(peers)

    def _keys(self, folder: Path) -> dict[str, dict[str, Any]]:
        path = folder / "topology"
        rows = (" ".join(str(peer) for node in row for peer in node) for row in self.peers)
        path.write_text("\n".join(rows), encoding="utf-8")
        network = {"nodes": self.nodes, "uplinks": self.uplinks}
        return {"network": network, "fabric": {"schedule_file": path}}


def _index(value: Any, count: int, what: str) -> int:
    if not isinstance(value, Integral) or not 0 <= int(value) < count:
        raise InputError(f"{what} is {value!r}; give a whole number from 0 to {count - 1}")
    return int(value)


def _links(at: int, row: Sequence[Sequence[int]]) -> list[Link]:
    return [
        (at, node, uplink, peer)
        for node, peers in enumerate(row)
        for uplink, peer in enumerate(peers)
        if peer != DARK
    ]


def _deal_uplinks(
    graph: Any, at: int, uplinks: int, before: Mapping[tuple[int, int], int]
) -> dict[tuple[int, int], int]:
    """The peer of each node's uplinks. One whose peer stays has no dark time."""
    edges = [(a, b, uplink) for a, b, uplink in graph.edges(data="uplink") if a != b]
    if not graph.is_directed():
        edges = [(*ends, None) for a, b, _ in edges for ends in ((a, b), (b, a))]

    def kept(node: int, peer: int) -> list[int]:
        return [it for it in range(uplinks) if before.get((node, it)) == peer]

    held: dict[tuple[int, int], int] = {}
    for node, peer, named in sorted(edges, key=lambda it: (it[2] is None, not kept(*it[:2]))):
        if named is None:
            choices = [*kept(node, peer), *range(uplinks)]
        else:
            choices = [_index(named, uplinks, f"slice {at}: an uplink of {node}")]
        uplink = next((it for it in choices if (node, it) not in held), None)
        if uplink is None:
            raise InputError(f"slice {at}: {node} has no uplink left for {peer}; give it more")
        held[node, uplink] = peer
    return held
