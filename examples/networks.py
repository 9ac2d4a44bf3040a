#!/usr/bin/env python3
"""The greedy, a direct rotor, RotorLB and Opera on the same uplinks. Writes networks.svg."""

from pathlib import Path

from matplotlib.figure import Figure

import optiq

HOSTS_GBPS = 64
LOADS = [0.1, 0.2, 0.3, 0.5, 0.7, 0.9]
DESIGNS = {
    "greedy": {"scheduler": "greedy"},
    "rotor, direct": {"topology": "rotor", "routing": "direct"},
    "RotorLB": {"topology": "rotor", "routing": "rotorlb"},
    "Opera, shortest paths": {"topology": "opera", "routing": "shortest"},
    "Opera, all bulk": {"topology": "opera", "routing": "rotorlb"},
}
CONFIG = Path(__file__).with_suffix(".toml")

figure = Figure(figsize=(9, 7), layout="constrained")
delays, throughputs = figure.subplots(2, 2, sharex=True, sharey="row")
for workload, delay, throughput in zip(["uniform", "permutation"], delays, throughputs):
    for name, design in DESIGNS.items():
        over = {**design, "load": LOADS}
        points = optiq.sweep(CONFIG, over, workload=workload, packet_size=1472, duration="30ms")
        delay.plot(LOADS, points["delay_mean_ns"] / 1e3, "o-", label=name)
        throughput.plot(LOADS, points["throughput_bps"] / 1e9 / HOSTS_GBPS, "o-")
    delay.set(title=f"{workload} traffic", ylabel="mean delay (µs)", yscale="log")
    throughput.set(xlabel="load", ylabel="throughput, as a share of the lines", ylim=(0, 1))

figure.legend(*delays[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
figure.savefig("networks.svg")
print("wrote networks.svg")
