"""An optiq switch for Mininet: `Mininet(topo, switch=OptiqSwitch, controller=None)`."""

import json
import os
import subprocess
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mininet.log import error, info  # type: ignore
from mininet.node import Switch  # type: ignore

from ._command import conclude, flags
from ._config import Config, config_file
from ._errors import Error, InputError
from ._program import PROGRAM

__all__ = ["OptiqSwitch"]

# For the switch to drain and write its files.
STOP_SECONDS = 30


class OptiqSwitch(Switch):  # type: ignore[misc]
    """A switch with a port for each of its links, in their order.

    `config` is a path or a dict. `log` and `summary` are files, as for `optiq run`.
    """

    summary: dict[str, Any] | None
    """The switch's summary, once it has stopped without a fault."""

    def __init__(
        self,
        name: str,
        config: Config | None = None,
        log: str | os.PathLike[str] | None = None,
        summary: str | os.PathLike[str] | None = None,
        **params: Any,
    ) -> None:
        super().__init__(name, **params)
        self.summary = None
        self._config, self._log_file, self._summary_file = config, log, summary
        self._end: Callable[[], object] | None = None

    def start(self, controllers: object) -> None:
        """Returns once the switch forwards. It has no use for controllers."""
        if self._end:
            return
        self.summary = None
        with ExitStack() as held:
            # `mn -c` knows Mininet's processes by this prefix in their arguments.
            folder = Path(held.enter_context(TemporaryDirectory(prefix="mininet:optiq-")))
            try:
                held.enter_context(self._running(self._settings(folder), folder))
            except Error as failure:
                raise type(failure)(f"switch {self.name}: {failure}") from None
            # Also at exit, for a script that fails before `stop`.
            self._end = weakref.finalize(self, held.pop_all().close)

    def stop(self, deleteIntfs: bool = True) -> None:
        """Lets the switch drain, and reads its summary."""
        end, self._end = self._end, None
        if end:
            end()
        super().stop(deleteIntfs)

    def _settings(self, folder: Path) -> Path:
        """Readies the devices, and writes the configuration that a lab would choose for them."""
        devices = [intf.name for intf in self.intfList() if intf.name != "lo"]
        if not devices:
            raise InputError("it has no links; add them before `start`")
        for device in devices:
            # The machine's own network stack would otherwise speak on the ports.
            self.cmd(f"echo 1 >/proc/sys/net/ipv6/conf/{device}/disable_ipv6")
            self.cmd(f"ip link set dev {device} arp off")
        config = None if self._config is None else config_file(self._config, folder)
        process = self._optiq("lab", "settings", *flags({"config": config}), *devices)
        printed, said = process.communicate()
        path = folder / "switch.toml"
        path.write_text(conclude(folder, process.returncode, printed, said), encoding="utf-8")
        return path

    @contextmanager
    def _running(self, settings: Path, folder: Path) -> Iterator[None]:
        summary = Path(self._summary_file or folder / "summary.json").absolute()
        log = Path(self._log_file).absolute() if self._log_file else None
        output = folder / "switch.out"
        with output.open("w") as stderr:
            words = flags({"log": log, "summary": summary})
            process = self._optiq("run", str(settings), *words, stderr=stderr)
        try:
            is_ready = process.stdout and process.stdout.readline()
            code = 0 if is_ready else process.wait() or 1
            conclude(folder, code, "", output.read_text())
            yield
        finally:
            printed = _terminate(process)
        if process.returncode:
            # To raise would keep Mininet from stopping the other nodes.
            error(f"*** {self.name} failed, with code {process.returncode}:\n{output.read_text()}")
        else:
            self.summary = json.loads(summary.read_text(encoding="utf-8"))
            info(f"\n{printed}")

    def _optiq(self, *words: str, **options: Any) -> "subprocess.Popen[str]":
        process: subprocess.Popen[str] = self.popen(
            [*PROGRAM, *words], stdin=subprocess.DEVNULL, encoding="utf-8", **options
        )
        return process


def _terminate(process: "subprocess.Popen[str]") -> str:
    """Gives the rest of what it printed."""
    process.terminate()
    try:
        return process.communicate(timeout=STOP_SECONDS)[0]
    except subprocess.TimeoutExpired:
        process.kill()
        return process.communicate()[0]
