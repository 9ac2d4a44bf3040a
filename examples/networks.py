#!/usr/bin/env python3
"""The greedy, a direct rotor, RotorLB and Opera on the same uplinks. Writes networks.svg."""

import csv

from common import HERE, optiq
from matplotlib.figure import Figure

HOSTS_GBPS = 64
DESIGNS = {
    "greedy": ["scheduler=greedy"],
    "rotor, direct": ["topology=rotor", "routing=direct"],
    "RotorLB": ["topology=rotor", "routing=rotorlb"],
    "Opera, shortest paths": ["topology=opera", "routing=shortest"],
    "Opera, all bulk": ["topology=opera", "routing=rotorlb"],
}

figure = Figure(figsize=(9, 7), layout="constrained")
delays, throughputs = figure.subplots(2, 2, sharex=True, sharey="row")
for workload, delay, throughput in zip(["uniform", "permutation"], delays, throughputs):
    for name, settings in DESIGNS.items():
        sweeps = [f"--sweep={setting}" for setting in [*settings, "load=0.1,0.2,0.3:0.9:0.2"]]
        traffic = ["--workload", workload, "--packet-size", "1472", "--duration", "30ms"]
        table = optiq("simulate", HERE / "networks.toml", *traffic, *sweeps)
        points = list(csv.DictReader(table.splitlines()))
        loads = [float(point["load"]) for point in points]
        delay.plot(loads, [int(point["delay_mean_ns"]) / 1e3 for point in points], "o-", label=name)
        rates = [int(point["throughput_bps"]) / 1e9 / HOSTS_GBPS for point in points]
        throughput.plot(loads, rates, "o-")
        print(f"{workload}, {name}: at most {max(rates):.2f} of the hosts' lines", flush=True)
    delay.set(title=f"{workload} traffic", ylabel="mean delay (µs)", yscale="log")
    throughput.set(xlabel="load", ylabel="throughput, as a share of the lines", ylim=(0, 1))

figure.legend(*delays[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
figure.savefig("networks.svg")
print("wrote networks.svg")
