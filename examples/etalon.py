#!/usr/bin/env python3
"""Real TCP over Etalon's three-rack round robin, in real time. Writes etalon.svg and etalon.html."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import optiq

# These follow from the schedule in etalon.toml.
CYCLE_US = 400
CIRCUIT_US = 200, 380
DARK_US = (180, 200), (380, 400)
BIN_US = 10

with optiq.Lab(Path(__file__).with_suffix(".toml"), hosts=3, log=True) as lab:
    lab.flows([{"src": 0, "dst": 1, "bytes": 150e6, "start_ns": 0}], transport="cubic")
lab.result.report("etalon.html")
log = lab.result.packets
is_flow = (log["input"] == 0) & (log["output"] == 1) & (log["dropped"] == "")

figure = Figure(figsize=(8, 4.8), layout="constrained")
plot = figure.subplots()
plot.axvspan(*CIRCUIT_US, color="#e3f0fa", label="circuit from rack 0 to rack 1")
for start, end in DARK_US:
    plot.axvspan(start, end, color="#d5d9df", label="dark" if end == CYCLE_US else None)
for column, label, colour in (
    ("departure_ns", "modelled departure", "#0072b2"),
    ("sent_ns", "really sent", "#d55e00"),
):
    times_us = log[column][is_flow] / 1000
    shares = 8 * log["bytes"][is_flow] / BIN_US / (np.ptp(times_us) / CYCLE_US)
    rates, edges = np.histogram(times_us % CYCLE_US, range(0, CYCLE_US + 1, BIN_US), weights=shares)
    plot.stairs(rates, edges, baseline=None, color=colour, label=label)

plot.set(
    title="One TCP flow through the cycle: 180 µs holds, 20 µs dark",
    xlabel="time in the cycle (µs)",
    ylabel="mean rate (Mb/s)",
    xlim=(0, CYCLE_US),
    ylim=(0, None),
)
plot.legend(loc="upper left")
figure.savefig("etalon.svg")
print("wrote etalon.svg and etalon.html")
