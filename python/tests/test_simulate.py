import json
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from datetime import timedelta
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

import optiq

SWITCH = {"fabric": {"ports": 4}}
UNIFORM = {"workload": "uniform", "load": 0.4, "packets": 20000}
COMMAND = Path(sys.executable).with_name("optiq")


def test_it_gives_what_the_command_does():
    Path("switch.toml").write_text('[fabric]\nports = 4\nvoq_limit = "20kB"\nspeedup = 2.5')
    words = "simulate switch.toml --workload incast --load 0.9 --duration 30ms --log log.csv"
    done = subprocess.run([COMMAND, *words.split(), "--summary", "s.json"], capture_output=True)
    log = pd.read_csv("log.csv").fillna({"dropped": ""})
    assert log["departure_ns"].isna().any()

    keys = {"ports": np.int64(4), "voq_limit": "20kB", "speedup": 2.5, "slice": None}
    options = {"workload": "incast", "load": 0.3 * 3, "duration": timedelta(milliseconds=30)}
    for config in "switch.toml", Path("switch.toml"), {"fabric": keys}:
        with pytest.warns(optiq.OptiqWarning, match="voq_limit"):
            result = optiq.simulate(config, log=True, **options)
        assert result.summary == json.loads(Path("s.json").read_text())
        assert str(result) == done.stdout.decode().rstrip()
        pd.testing.assert_frame_equal(pd.DataFrame(result.packets), log)


def test_results_are_kept_in_the_files_that_are_named():
    result = optiq.simulate(SWITCH, log="log.csv", summary=Path("s.json"), **UNIFORM)
    assert len(pd.read_csv("log.csv")) == len(result.packets["id"]) == 20000
    assert json.loads(Path("s.json").read_text()) == result.summary
    result.report("page.html", title="<b>")
    assert "&lt;b&gt;" in Path("page.html").read_text()


def test_a_log_replays_from_memory():
    first = optiq.simulate(SWITCH, log=True, **UNIFORM).packets
    for trace in first, pd.DataFrame(first), pd.DataFrame(first).to_dict("records"):
        again = optiq.simulate(SWITCH, trace=trace, log=True).packets
        assert np.array_equal(again["departure_ns"], first["departure_ns"])


def test_times_past_a_floats_precision_stay_exact():
    start = 2**55 + 1
    trace = {"received_ns": [start] * 2, "input": [0, 0], "output": [1, 1], "bytes": [64, 9000]}
    with pytest.warns(optiq.OptiqWarning, match="voq_limit"):
        result = optiq.simulate({"fabric": {"ports": 2, "voq_limit": 64}}, trace=trace, log=True)
    packets = pd.DataFrame(result.packets).sort_values("id")
    sent, dropped = packets["departure_ns"]
    assert list(packets["dropped"]) == ["", "voq_full"]
    assert sent - start == result.summary["transit_ns"]["max"] and np.isnan(dropped)


def test_a_matrix_from_numpy():
    matrix = np.zeros((4, 4))
    matrix[2, 3] = 0.5
    packets = optiq.simulate(SWITCH, matrix=matrix, duration="30ms", log=True).packets
    assert set(zip(packets["input"], packets["output"])) == {(2, 3)}


def test_flows_keep_their_ids_and_their_order():
    names = ["=1+1", 'a,"b"', "007", "é"]
    flows = [
        {"src": 0, "dst": 1, "bytes": 1e4, "start_ns": 0, "id": name, "after": names[:number]}
        for number, name in enumerate(names)
    ]
    log = pd.DataFrame(optiq.simulate(SWITCH, flows=flows).flows)
    assert list(log["id"]) == names
    assert list(log["start_ns"][1:]) == list(log["finish_ns"][:-1])


@pytest.mark.parametrize("form", [list, dict, np.array, pd.DataFrame])
def test_flow_sizes_from_memory(form):
    sizes = form([(2000, 0.5), (20000, 1)])
    flows = optiq.simulate(SWITCH, flow_sizes=sizes, flow_count=50).flows
    optiq.simulate(SWITCH, flow_sizes=sizes, flow_count=50, write_flows="flows.csv")
    assert set(flows["bytes"]) == {2000, 20000}
    assert sorted(pd.read_csv("flows.csv")["start_ns"]) == sorted(flows["start_ns"])


@pytest.mark.filterwarnings("ignore:the 3T delay bound")
def test_a_fixed_schedule_in_each_form():
    Path("rows.txt").write_text("1 0\n")
    own = {"configurations": [{"hold": "980us", "circuits": np.array([[0, 1], [1, 0]])}]}
    forms = {"schedule_file": "rows.txt"}, {"schedule": np.array([[1, 0]])}, {"schedule": own}
    results = [
        optiq.simulate({"fabric": {"ports": 2, "scheduler": "fixed", **form}}, **UNIFORM).summary
        for form in forms
    ]
    assert results[0]["sent"] == 20000
    assert results[0]["delay_ns"] == results[1]["delay_ns"] == results[2]["delay_ns"]


def test_a_sweep_and_joblib_agree():
    loads = np.linspace(0.1, 0.3, 4)
    over = {"load": loads, "scheduler": ["refined"]}
    table = optiq.sweep(SWITCH, over, workload="uniform", packets=20000)
    simulate = joblib.delayed(optiq.simulate)
    results = joblib.Parallel(n_jobs=2)(
        simulate(SWITCH, **UNIFORM | {"load": load}, scheduler="refined", log=True)
        for load in loads
    )
    assert list(table["delay_max_ns"]) == [it.summary["delay_ns"]["max"] for it in results]
    assert [len(it.packets["id"]) for it in results] == [20000] * 4


def test_what_was_not_kept_says_how_to_keep_it():
    result = pickle.loads(pickle.dumps(optiq.simulate(SWITCH, **UNIFORM)))
    with pytest.raises(optiq.Error, match="log=True"):
        _ = result.packets
    with pytest.raises(optiq.Error, match="flow_sizes"):
        _ = result.flows


def test_warnings_are_at_the_callers_line(capfd):
    with pytest.warns(optiq.OptiqWarning) as heard:
        optiq.simulate(SWITCH, workload="uniform", packets=10, scheduler="rotor")
    bound, short = (str(warning.message) for warning in heard)
    assert "3T" in bound and "under 20 frames" in short and "--" not in short
    assert {warning.filename for warning in heard} == {__file__}
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("config", "options", "words"),
    [
        (SWITCH, {"packet_sise": 64}, "similar argument exists: 'packet_size'"),
        (SWITCH, {"load": 4}, "for 'load'.*out of range"),
        (SWITCH, {"load": object()}, "load cannot be <object"),
        (SWITCH, {"log": "-"}, "give True, or the path"),
        (SWITCH, {"scheduler": "gredy"}, "did you mean `greedy`"),
        (SWITCH, {"sweep": "load=0.1"}, "optiq.sweep"),
        ({"fabric": {"ports": 4, "frame": "1 parsec"}}, {}, "^config: frame: "),
        ({"fabric": {"ports": 4, "scheduler": print}}, {}, "keyword scheduler="),
        ({"fabric": {"ports": 4, "schedule": 3}}, {}, "schedule"),
        ({"fabrik": {"ports": 4}}, {}, "did you mean `fabric`"),
        ({"fabric": 4}, {}, "fabric"),
        ({}, {}, "there are no ports"),
        (4, {}, "give a path or a dict"),
        ("absent.toml", {}, "cannot read absent.toml"),
        (SWITCH, {"workload": None, "flows": {"src": [0], "dst": []}}, "columns of one length"),
        (SWITCH, {"workload": None, "trace": [1, 2]}, "a dict for each row"),
        (SWITCH, {"workload": None, "flow_sizes": [(9, 0.5), (8, 1)]}, "^flow_sizes, line 2"),
    ],
)
def test_bad_input(config, options, words):
    with pytest.raises(optiq.InputError, match=words) as raised:
        optiq.simulate(config, **{"workload": "uniform"} | options)
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)


def never_answers(demand, delay, window):
    time.sleep(30)


FOR_EVER = {"workload": "uniform", "packets": 10**12}
HARD_MATRIX = np.random.default_rng(1).integers(10**6, size=(60, 60))


@pytest.mark.parametrize(
    "work",
    [
        lambda: optiq.simulate(SWITCH, **FOR_EVER),
        lambda: optiq.simulate(SWITCH, scheduler=never_answers, **FOR_EVER),
        lambda: optiq.simulate(SWITCH, collective="incast", size="1TB"),
        lambda: optiq.sweep(SWITCH, {"seed": range(100)}, **FOR_EVER),
        lambda: optiq.schedule(HARD_MATRIX, 1000, "optimal", time_limit=999),
    ],
)
def test_other_threads_run_and_ctrl_c_ends_the_work(work):
    ctrl_c = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    ctrl_c.start()
    with pytest.raises(KeyboardInterrupt):
        work()
        ctrl_c.cancel()
    deadline = time.monotonic() + 30
    while "optiq-call\n" in thread_names():
        assert time.monotonic() < deadline, "the work goes on"
        time.sleep(0.05)


def thread_names():
    listed = subprocess.run(f"cat /proc/{os.getpid()}/task/*/comm", shell=True, capture_output=True)
    return listed.stdout.decode()
