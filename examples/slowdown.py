#!/usr/bin/env python3
"""Slowdown by flow size for greedy, Opera and the packet switch. Writes slowdown.svg."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

from common import optiq
from matplotlib.figure import Figure

HARDWARE = """
[network]
nodes = 16
hosts_per_node = 2
uplinks = 4
hop_delay = "500ns"
{network}

[fabric]
line_rate = "10Gbps"
speedup = 1
reconfiguration_delay = "5us"
ecn_threshold = "100KB"
line_queue = "1ms"
{fabric}
"""
# Each design's keys under [network] and under [fabric], and its colour.
DESIGNS = {
    "greedy": ("", 'scheduler = "greedy"\nframe = "50us"\nrelease = "eager"', "#0072b2"),
    "Opera": ('topology = "opera"\nrouting = "shortest"', 'slice = "50us"', "#d55e00"),
    "packet switch": ("", 'scheduler = "ideal"', "#009e73"),
}
# Bytes and percent. Most flows are small, and most bytes are in the large ones.
SIZES = "1000 0\n3000 20\n10000 40\n30000 60\n100000 75\n300000 88\n1000000 96\n3000000 100\n"
LOAD = 0.2

figure = Figure(figsize=(10, 4), layout="constrained")
median, tail = figure.subplots(1, 2, sharey=True)
with TemporaryDirectory() as folder:
    config, sizes = Path(folder, "switch.toml"), Path(folder, "sizes.txt")
    sizes.write_text(SIZES)
    for name, (network, fabric, colour) in DESIGNS.items():
        config.write_text(HARDWARE.format(network=network, fabric=fabric))
        options = f"--load {LOAD} --flow-count 4000 --transport dctcp --summary -".split()
        flows = json.loads(optiq("simulate", config, "--flow-sizes", sizes, *options))["flows"]
        print(f"{name}: median slowdown {flows['slowdown']['p50']:.1f}", flush=True)
        means = [size["mean_bytes"] for size in flows["by_size"]]
        for plot, percentile in (median, "p50"), (tail, "p99"):
            slowdowns = [size["slowdown"][percentile] for size in flows["by_size"]]
            plot.loglog(means, slowdowns, "o-", color=colour, label=name)

figure.suptitle(f"DCTCP on 16 nodes of 2 hosts and 4 uplinks, 10 Gb/s, load {LOAD}")
median.set(title="median", xlabel="flow size (bytes)", ylabel="slowdown")
tail.set(title="99th percentile", xlabel="flow size (bytes)")
median.legend()
figure.savefig("slowdown.svg")
print("wrote slowdown.svg")
