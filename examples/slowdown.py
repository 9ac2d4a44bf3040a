#!/usr/bin/env python3
"""Slowdown by flow size for greedy, Opera and the packet switch. Writes slowdown.svg."""

from matplotlib.figure import Figure

import optiq

NETWORK = {"nodes": 16, "hosts_per_node": 2, "uplinks": 4, "hop_delay": "500ns"}
FABRIC = {"line_rate": "10Gbps", "speedup": 1, "reconfiguration_delay": "5us"}
QUEUES = {"ecn_threshold": "100KB", "line_queue": "1ms"}
# Each design's keys under [network] and under [fabric].
DESIGNS = {
    "greedy": ({}, {"scheduler": "greedy", "frame": "50us", "release": "eager"}),
    "Opera": ({"topology": "opera", "routing": "shortest"}, {"slice": "50us"}),
    "packet switch": ({}, {"scheduler": "ideal"}),
}
# Bytes and percent. Most flows are small, and most bytes are in the large ones.
SIZES = {1e3: 0, 3e3: 20, 1e4: 40, 3e4: 60, 1e5: 75, 3e5: 88, 1e6: 96, 3e6: 100}
LOAD = 0.2

figure = Figure(figsize=(10, 4), layout="constrained")
median, tail = figure.subplots(1, 2, sharey=True)
for name, (network, fabric) in DESIGNS.items():
    config = {"network": NETWORK | network, "fabric": FABRIC | QUEUES | fabric}
    result = optiq.simulate(config, flow_sizes=SIZES, load=LOAD, flow_count=4000, transport="dctcp")
    classes = result.summary["flows"]["by_size"]
    for plot, percentile in (median, "p50"), (tail, "p99"):
        slowdowns = [size["slowdown"][percentile] for size in classes]
        plot.loglog([size["mean_bytes"] for size in classes], slowdowns, "o-", label=name)

figure.suptitle(f"DCTCP on 16 nodes of 2 hosts and 4 uplinks, 10 Gb/s, load {LOAD}")
median.set(title="median", xlabel="flow size (bytes)", ylabel="slowdown")
tail.set(title="99th percentile", xlabel="flow size (bytes)")
median.legend()
figure.savefig("slowdown.svg")
print("wrote slowdown.svg")
