import itertools
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from figure4 import figure4

import optiq

pytestmark = pytest.mark.filterwarnings("ignore::optiq.OptiqWarning")

SWITCH = {"fabric": {"ports": 4}}
UNIFORM = {"workload": "uniform", "load": 0.4, "packets": 5000}


def assert_same_packets(config, scheduler, **options):
    ours, builtin = (
        pd.DataFrame(optiq.simulate(config, scheduler=it, log=True, **options).packets)
        for it in (scheduler, "greedy")
    )
    pd.testing.assert_frame_equal(ours, builtin, check_exact=True)


@pytest.mark.parametrize("ports", [2, 5, 16, 40])
@pytest.mark.parametrize("workload", ["uniform", "incast", "skewed"])
def test_figure_4_is_the_built_in_greedy_also_in_overload(ports, workload):
    for (load, speedup), release in itertools.product([(0.4, 2), (1, 1)], ["phased", "eager"]):
        fabric = {"ports": ports, "frame": "200us", "speedup": speedup, "release": release}
        config = {"fabric": fabric | {"reconfiguration_delay": "5us", "voq_limit": "10kB"}}
        assert_same_packets(config, figure4, workload=workload, load=load, packets=3000)


@pytest.mark.parametrize(
    "config",
    [
        {"network": {"nodes": 4, "hosts_per_node": 2, "uplinks": 2}},
        {"fabric": {"ports": 4}, "packet_switch": {"rate": "100Mbps"}},
    ],
)
def test_figure_4_on_other_fabrics_and_with_flows(config):
    assert_same_packets(config, figure4, **UNIFORM)
    assert_same_packets(config, figure4, collective="all-to-all", size="300kB")


def test_it_is_given_each_frames_demand_in_cells():
    calls = []

    def watching(demand, delay, window):
        calls.append((demand.tolist(), delay, window))
        return optiq.schedule(demand, delay).configurations

    fabric = {"ports": 2, "line_rate": "512Mbps", "frame": "100us", "reconfiguration_delay": "5us"}
    trace = {"received_ns": [0, 500_000], "input": [0, 1], "output": [1, 0], "bytes": [640, 65]}
    summary = optiq.simulate({"fabric": fabric}, scheduler=watching, trace=trace).summary
    assert calls == [([[0, 10], [0, 0]], 10, 200), ([[0, 0], [2, 0]], 10, 200)]
    assert (summary["own_scheduler"], summary["sent"]) == ("python.watching", 2)


def test_any_schedule_loses_no_packet():
    random = np.random.default_rng(1)

    def erratic(demand, delay, window):
        whole = figure4(demand, delay, window) if random.random() < 0.7 else []
        for _ in range(random.integers(4)):
            matching = enumerate(random.permutation(4)[: random.integers(5)])
            whole.insert(random.integers(len(whole) + 1), (random.choice([0, 1, 1e15]), matching))
        return iter(whole)

    for load in 0.2, 1:
        summary = optiq.simulate(SWITCH, scheduler=erratic, **UNIFORM | {"load": load}).summary
        assert summary["sent"] + sum(summary["dropped"].values()) == 5000


@pytest.mark.parametrize(
    ("returned", "words"),
    [
        (None, "the result is None"),
        ("greedy", "the result is 'greedy'"),
        ([5], "configuration 0 is 5"),
        ([(1, [], [])], "configuration 0 is .* no pair"),
        ([(1, []), (1, 0)], "circuits of configuration 1 is 0"),
        ([(1, (0, 1))], "a circuit of configuration 0 is 0"),
        ([(-1, [])], "the hold of configuration 0 is -1"),
        ([(1.5, [])], "the hold of configuration 0 is 1.5"),
        ([(10**400, [])], "the hold of configuration 0"),
        ([(np.nan, [])], "the hold of configuration 0 is nan"),
        ([(1, [(0, 4)])], "a port of configuration 0 is 4; .* 0 to 3"),
        ([(1, [(0, 1), (2, 1)])], "connects 2 to 1, and one of them is in use"),
    ],
)
def test_what_is_no_schedule_has_its_frame_and_cause(returned, words):
    calls = itertools.count(1)

    def third_is_wrong(*arguments):
        return returned if next(calls) == 3 else figure4(*arguments)

    with pytest.raises(optiq.Error, match=f"frame 3 is no schedule: .*{words}"):
        optiq.simulate(SWITCH, scheduler=third_is_wrong, **UNIFORM)
    assert next(calls) == 4


def test_an_exception_is_the_errors_cause():
    with pytest.raises(optiq.Error, match="frame 1 .* ZeroDivisionError") as raised:
        optiq.simulate(SWITCH, scheduler=lambda *_: 1 / 0, collective="incast", size=1000)
    assert isinstance(raised.value.__cause__, ZeroDivisionError)


def test_joblib_spreads_a_function():
    def mean_delay(seed):
        warnings.simplefilter("ignore")
        result = optiq.simulate(SWITCH, scheduler=lambda *it: figure4(*it), seed=seed, **UNIFORM)
        return result.summary["delay_ns"]["mean"]

    spread = joblib.Parallel(n_jobs=2)(map(joblib.delayed(mean_delay), [1, 2]))
    assert spread == [mean_delay(1), mean_delay(2)] and spread[0] != spread[1]
