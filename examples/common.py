"""What the examples share: the program, a lab that always goes down again, and one TCP flow."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

HERE = Path(__file__).resolve().parent
OPTIQ = os.environ.get("OPTIQ") or shutil.which("optiq") or HERE / "../target/release/optiq"
# A name of its own keeps the example away from any lab of yours.
os.environ["OPTIQ_LAB"] = f"example-{os.getpid()}"


def optiq(*words: str | Path) -> str:
    done = subprocess.run([OPTIQ, *words], stdout=subprocess.PIPE, text=True, check=False)
    if done.returncode:
        sys.exit(f"{done.stdout}error: optiq {' '.join(map(str, words))} failed")
    return done.stdout


@contextmanager
def lab(*options: str | Path) -> Iterator[None]:
    """Hosts around a switch, with an iperf3 server on h1."""
    for program in OPTIQ, "iperf3":
        if not shutil.which(program):
            sys.exit(f"error: {Path(program).name} is not installed; see {HERE / 'README.md'}")
    cores = os.sched_getaffinity(0)
    status = json.loads(optiq("lab", "up", "--json", *options))
    try:
        os.environ["OPTIQ_SOCKET"] = status["switch"]["control_socket"]
        # The switch has the last core, and the hosts get the others.
        os.sched_setaffinity(0, cores - {max(cores)} or cores)
        words = ["lab", "exec", "h1", "--", "iperf3", "--server", "--forceflush"]
        quiet = subprocess.DEVNULL
        with subprocess.Popen([OPTIQ, *words], stdout=subprocess.PIPE, stderr=quiet) as server:
            try:
                any(b"listening" in line for line in server.stdout or [])
                yield
            finally:
                server.terminate()
    finally:
        os.sched_setaffinity(0, cores)
        optiq("lab", "down")


def tcp_flow(seconds: int) -> float:
    """Sends from h0 to h1, and returns the payload received in Mb/s."""
    client = ["iperf3", "--client", "h1", "--time", str(seconds), "--congestion", "cubic", "--json"]
    result = json.loads(optiq("lab", "exec", "h0", "--", *client))
    if "error" in result:
        sys.exit(f"error: iperf3: {result['error']}")
    return float(result["end"]["sum_received"]["bits_per_second"]) / 1e6
