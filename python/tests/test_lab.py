"""These need root, or user namespaces. Without either they fail, and say so."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from figure4 import figure4

import optiq
from optiq._command import in_keywords

# A busy machine's runs are not faithful, and say so.
pytestmark = pytest.mark.filterwarnings("ignore::optiq.OptiqWarning")

COMMAND = Path(sys.executable).with_name("optiq")
PING = "ping -c 2 -i 0.05 -w 20 h1"
FLOW = [{"src": 0, "dst": 1, "bytes": 100_000, "start_ns": 0}]


def wait_until(is_done):
    deadline = time.monotonic() + 60
    while not is_done():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_gone(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True


def test_the_installed_command_runs_the_demo():
    # Nothing in the working directory may pass for a module.
    Path("optiq.py").write_text("raise SystemExit(9)")
    done = subprocess.run([COMMAND, "demo", "--duration", "300ms"], capture_output=True, text=True)
    assert done.returncode == 0 and "Lateness" in done.stdout, done
    version = subprocess.check_output([COMMAND, "--version"], text=True)
    assert version.split() == ["optiq", optiq.__version__]


def test_commands_flows_and_changes():
    with optiq.Lab({"fabric": {"frame": "500us"}}, hosts=3, log=True) as lab:
        assert [host["name"] for host in lab.status()["hosts"]] == ["h0", "h1", "h2"]
        assert "2 received" in lab.run("h0", PING).stdout
        assert lab.run("h2", ["echo", "$HOME; x"]).stdout == "$HOME; x\n"
        with pytest.raises(subprocess.CalledProcessError):
            lab.run("h0", "false")

        lab.set(scheduler="refined", reconfiguration_delay="5us")
        with pytest.raises(optiq.InputError, match="gredy"):
            lab.set(scheduler="gredy")
        assert lab.stats()["settings"]["fabric"]["scheduler"] == "refined"

        flows = lab.flows(FLOW).flows
        assert list(flows["bytes"]) == [100_000] and flows["fct_ns"][0] > 0
    summary = lab.result.summary
    assert (summary["changes"], summary["model"]["frame_ns"] // 1000) == (1, 499)
    assert len(lab.result.packets["id"]) == summary["log"]["rows"] > 70
    with pytest.raises(optiq.Error, match="is closed"):
        lab.run("h0", "true")


@pytest.mark.skipif(os.geteuid() != 0 and not os.environ.get("CI"), reason="SKIPPED: needs root")
def test_a_namespace_is_attached_and_outlives_the_lab():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["unshare", "--net", "sh", "-c", "echo; read _"], **pipes) as own:
        own.stdout.readline()
        with optiq.Lab(hosts=2) as lab:
            lab.attach("h1", own.pid)
            lab.run("h0", PING)
            assert "eth0" in Path(f"/proc/{own.pid}/net/dev").read_text()
        assert own.poll() is None


def test_a_topology_and_a_table_change_while_it_runs():
    ring = optiq.Topology([[[1], [2], [0]]])
    table = optiq.TimeFlowTable()
    for node, destination in np.argwhere(1 - np.eye(3)):
        table.add(node, destination, uplink=0, send_slice=0)
    with optiq.Lab(topology=optiq.Topology.named("rotor", 3), routing="vlb") as lab:
        lab.set(topology=ring, table=table)
        lab.run("h0", PING)
    network = lab.result.summary["network"]
    assert network["schedule"] == [[1, 2, 0]] and network["hops"][2] >= 2


def test_a_function_schedules_a_dilated_lab_and_the_log_replays():
    with optiq.Lab(hosts=3, dilation=5, scheduler=figure4, log=True) as lab:
        lab.flows(collective="all-to-all", size="300kB")
    summary = lab.result.summary
    assert summary["own_scheduler"] == "python.figure4" and summary["sent"] > 400

    live = pd.DataFrame(lab.result.packets)
    replay = optiq.simulate(summary["settings"], trace=live, log=True).packets
    live, replay = (
        it.sort_values(["input", "id", "output"]) for it in (live, pd.DataFrame(replay))
    )
    assert np.array_equal(live["departure_ns"], replay["departure_ns"], equal_nan=True)


def test_a_function_that_fails_stops_the_switch_with_its_cause():
    with pytest.raises(optiq.Error, match=r"frame \d+ .* ZeroDivisionError") as raised:
        with optiq.Lab(hosts=2, scheduler=lambda *_: 1 / 0) as lab:
            lab.run("h0", "ping -c 1 -w 1 h1")
    assert isinstance(raised.value.__cause__, ZeroDivisionError)


def test_an_exception_ends_the_lab_and_its_programs():
    with pytest.raises(KeyboardInterrupt), optiq.Lab(hosts=2) as lab:
        switch, program = lab.status()["switch"]["pid"], lab.start("h0", "sleep 60")
        raise KeyboardInterrupt
    assert is_gone(switch) and program.poll() is not None


def test_a_lab_that_is_forgotten_goes_down():
    daemon = optiq.Lab(hosts=2).status()["pid"]
    assert is_gone(daemon)


def test_a_process_that_is_killed_leaves_no_lab():
    script = (
        "import optiq; lab = optiq.Lab(hosts=2); print(lab.status()['pid'], flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as python:
        daemon = int(python.stdout.readline())
        python.send_signal(signal.SIGKILL)
    wait_until(lambda: is_gone(daemon) and not os.listdir(os.environ["TMPDIR"]))


def test_a_lab_that_does_not_start_leaves_its_namesake_alone():
    with pytest.raises(optiq.InputError, match="for 'hosts'"):
        optiq.Lab(hosts=1)
    with optiq.Lab(name="mine", hosts=2) as lab:
        with pytest.raises(optiq.Error, match="already up"):
            optiq.Lab(name="mine")
        assert lab.status()["switch"]["running"]


def test_a_cure_is_given_in_keywords():
    cure = in_keywords("start the lab with --dilation 17, or --dilation auto")
    assert cure == 'start the lab with dilation=17, or dilation="auto"'
