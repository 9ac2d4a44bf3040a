#!/usr/bin/env python3
"""A scheduler in Python: Figure 4 of Kesselman and Kogan's paper, beside the built-in greedy."""

import numpy as np
from numpy.typing import NDArray

import optiq


def figure4(demand: NDArray[np.int64], delay: int, window: int) -> list[optiq.Configuration]:
    """Each configuration takes the heaviest entries that are left and do not conflict."""
    left = sorted(zip(*demand.nonzero()), key=lambda pair: -demand[pair])
    schedule = []
    while left:
        matching: dict[int, int] = {}
        for source, destination in left:
            if source not in matching and destination not in matching.values():
                matching[source] = destination
        schedule.append(optiq.Configuration(demand[left[0]], list(matching.items())))
        left = [pair for pair in left if pair not in matching.items()]
    return schedule


if __name__ == "__main__":
    switch = {"fabric": {"ports": 8}}
    ours, builtin = (
        optiq.simulate(switch, scheduler=it, workload="uniform", load=0.4, packets=50_000, log=True)
        for it in (figure4, "greedy")
    )
    print(ours)
    is_same = np.array_equal(ours.packets["departure_ns"], builtin.packets["departure_ns"])
    print("The departures are", "the same as" if is_same else "NOT", "the built-in greedy's.")
