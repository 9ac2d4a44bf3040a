"""`OptiqSwitch` in the system's Mininet. Each script runs in namespaces of its own."""

import csv
import json
import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

SYSTEM_PACKAGES = "/usr/lib/python3/dist-packages"
# Mininet makes its switches' devices where it runs. All its processes end with pid 1.
APART = ["unshare", "--net", "--mount", "--pid", "--kill-child", "--mount-proc", "sh", "-ec"]
APART += ['mount -t sysfs sysfs /sys; ip link set lo up; "$@"; exit', "sh"]
# These would raise the machine's limits, and end processes by name.
PRELUDE = f"""
import json, os, signal, sys
sys.path.append({SYSTEM_PACKAGES!r})
import mininet.clean, mininet.net
mininet.net.fixLimits = lambda: None
mininet.clean.cleanup = lambda: sys.exit("mn failed")

from mininet.net import Mininet
from mininet.topo import LinearTopo
from mininet.util import waitListening
import optiq
from optiq.mininet import OptiqSwitch

def star(hosts, **options):
    net = Mininet(controller=None)
    switch = net.addSwitch("s1", cls=OptiqSwitch, **options)
    for number in range(1, hosts + 1):
        net.addLink(net.addHost(f"h{{number}}"), switch)
    return net, switch
"""


@pytest.fixture(autouse=True)
def mininet(own_folders, monkeypatch):
    if os.geteuid() or not shutil.which("mn") or not Path(SYSTEM_PACKAGES, "mininet").exists():
        why = "it needs root and Debian's Mininet; run scripts/test"
        assert os.environ.get("CI") != "true", why
        pytest.skip(why)
    monkeypatch.setenv("PATH", f"{os.environ['PATH']}:/usr/sbin:/sbin")
    yield
    assert not list(Path(os.environ["TMPDIR"]).glob("mininet*"))


def run(script, code=0):
    words = [*APART, sys.executable, "-c", PRELUDE + textwrap.dedent(script)]
    done = subprocess.run(
        words, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == code, done.stdout + done.stderr
    return done


def test_ping_and_iperf_cross_the_switch_with_a_labs_choices():
    done = run("""
        config = {"fabric": {"line_rate": "50M", "frame": "2ms"}}
        net, switch = star(3, config=config, log="log.csv", summary="summary.json")
        net.start()
        assert net.pingAll() == 0
        # `net.iperf` hangs in Debian 12, waiting for a line that its iperf does not print.
        server = net["h3"].popen("iperf --server")
        assert waitListening(net["h1"], net["h3"], 5001, timeout=60)
        report = net["h1"].cmd("iperf --num 1M --reportstyle C --client", net["h3"].IP())
        server.kill()
        assert switch.summary is None
        net.stop()
        print(json.dumps([report, switch.summary]))
    """)
    report, summary = json.loads(done.stdout)
    assert "s1-eth" not in done.stderr, "a warning about a port"
    assert summary["ports"][2]["sent_bytes"] > int(report.split(",")[7]) >= 1 << 20
    assert summary == json.loads(Path("summary.json").read_text())
    assert [port["name"] for port in summary["ports"]] == ["s1-eth1", "s1-eth2", "s1-eth3"]
    assert {port["driver"] for port in summary["ports"]} == {"af_packet"}
    assert summary["settings"]["fabric"]["line_queue"] == "8ms"
    assert summary["settings"]["runtime"]["send_wait"] == "250us"
    assert "host_cores" not in summary["settings"]["runtime"]
    with open("log.csv") as log:
        assert len(list(csv.DictReader(log))) >= summary["sent"] > 12


def test_two_switches_of_a_topology_forward_stop_and_start_again():
    run("""
        net = Mininet(LinearTopo(2), switch=OptiqSwitch, controller=None)
        net.start()
        assert net.pingAll() == 0
        net["s2"].stop(deleteIntfs=False)
        assert net["s2"].summary["sent"] >= 4
        assert " 0 received" in net["h1"].cmd("ping -c 1 -W 0.1", net["h2"].IP())
        net["s2"].start([])
        assert net.pingAll() == 0
        net.stop()
        assert net["s1"].summary["sent"] >= 8
    """)


def test_bad_settings_raise_with_their_place_and_the_network_still_stops():
    Path("bad.toml").write_text("[fabric]\nframe = 'soon'\n")
    done = run("""
        for hosts, options in [
            (2, {"config": {"fabric": {"line_rat": "1G"}}}),
            (2, {"config": "bad.toml"}),
            (2, {"config": {"fabric": {"ports": 3}}}),
            (2, {"config": {"fabric": {"scheduler": "gready"}}}),
            (2, {"log": "absent/log.csv"}),
            (0, {}),
        ]:
            net, switch = star(hosts, **options)
            try:
                net.start()
            except optiq.Error as error:
                print(repr(error))
            net.stop()
    """)
    causes = [
        "line_rate",
        "bad.toml, line 2",
        "has 3 ports",
        "config: scheduler",
        "absent",
        "no links",
    ]
    for error, cause in zip(done.stdout.splitlines(), causes, strict=True):
        assert "switch s1: " in error and cause in error and "mininet:" not in error


def test_a_switch_that_died_is_reported_and_has_no_summary():
    done = run("""
        net, switch = star(2)
        net.start()
        with open(f"/proc/self/task/{os.getpid()}/children") as children:
            (pid,) = set(map(int, children.read().split())) - {it.pid for it in net.values()}
        os.kill(pid, signal.SIGKILL)
        net.stop()
        assert switch.summary is None and net["h1"].shell is None
    """)
    assert "s1 failed, with code -9" in done.stderr


def test_a_script_that_fails_still_stops_its_switch():
    run("star(2, summary='summary.json')[0].start(); sys.exit(3)", code=3)
    assert len(json.loads(Path("summary.json").read_text())["ports"]) == 2


def test_mn_takes_the_class_from_a_custom_file():
    Path("custom.py").write_text(
        'from optiq.mininet import OptiqSwitch; switches = {"optiq": OptiqSwitch}'
    )
    Path("fabric.toml").write_text("[network]\ntopology = 'rotor'\n")
    options = "--custom custom.py --switch optiq,config=fabric.toml --controller none"
    done = run(f"""
        import runpy
        sys.argv = "mn {options} --topo single,4 --test pingall".split()
        runpy.run_path({shutil.which("mn")!r}, run_name="__main__")
    """)
    assert "0% dropped (12/12 received)" in done.stderr and "verdict" in done.stderr
