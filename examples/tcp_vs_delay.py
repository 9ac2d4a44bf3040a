#!/usr/bin/env python3
"""Real TCP against the reconfiguration delay, with and without speedup. Writes tcp_vs_delay.svg."""

from matplotlib.figure import Figure

import optiq

LINE_MBPS = 1000
FRAME_US = 1000
DELAYS_US = [10, 200, 400, 600, 800]
FLOW_BYTES = 60e6
# A full segment has 1448 bytes of payload, and takes 24 cells of 64 bytes.
PAYLOAD_SHARE = 1448 / (24 * 64)

figure = Figure(layout="constrained")
plot = figure.subplots()
for speedup, colour in (2, "#0072b2"), (1, "#d55e00"):
    rates = []
    fabric = {"line_rate": f"{LINE_MBPS}Mbps", "frame": f"{FRAME_US}us", "speedup": speedup}
    with optiq.Lab({"fabric": fabric}, hosts=2) as lab:
        for delay in DELAYS_US:
            lab.set(reconfiguration_delay=f"{delay}us")
            flows = lab.flows(collective="incast", size=FLOW_BYTES, transport="cubic").flows
            rates.append(8000 * FLOW_BYTES / flows["fct_ns"][0])
            print(f"speedup {speedup}, delay {delay} µs: {rates[-1]:.0f} Mb/s", flush=True)
    # One flow needs one configuration a frame, so the fabric is lit for all but one delay.
    lit = [min(1, speedup * (1 - delay / FRAME_US)) for delay in range(FRAME_US)]
    limits = [LINE_MBPS * PAYLOAD_SHARE * share for share in lit]
    plot.plot(limits, ":", color=colour, label=f"speedup {speedup}, the fabric's limit")
    plot.plot(DELAYS_US, rates, "o", color=colour, label=f"speedup {speedup}, measured")

plot.set(
    title=f"One TCP flow, {LINE_MBPS} Mb/s lines, {FRAME_US} µs frames",
    xlabel="reconfiguration delay (µs)",
    ylabel="throughput (Mb/s)",
    xlim=(0, FRAME_US),
    ylim=(0, LINE_MBPS),
)
plot.legend()
figure.savefig("tcp_vs_delay.svg")
print("wrote tcp_vs_delay.svg")
