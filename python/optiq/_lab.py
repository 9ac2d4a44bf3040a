"""Hosts in network namespaces, around a live switch."""

import json
import os
import secrets
import shlex
import subprocess
import weakref
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from ._command import flags, spawn, temporary_folder, text_of
from ._config import Config, config_file, take_settings
from ._errors import Error, InputError
from ._program import PROGRAM
from ._result import Result, ResultFiles, result_of
from ._scheduler import Scheduler, serving

if TYPE_CHECKING:
    from typing_extensions import Self

Command = str | Sequence[str | os.PathLike[str]]

# Takes the lab down when its input ends, as it does even if this process is killed.
GUARD = 'read _; "$@"; rm -rf -- "$0"'


class Lab:
    """A lab that is up until it is closed or garbage, or this process ends.

    `config` is a path or a dict, and the keywords are the options of `optiq lab up`. `scheduler`
    and `log` are as for `simulate`.
    """

    name: str
    """For `optiq lab --name` in a terminal."""

    def __init__(
        self,
        config: Config | None = None,
        *,
        name: str | None = None,
        scheduler: str | Scheduler | None = None,
        **options: Any,
    ) -> None:
        if options.get("no_switch"):
            raise InputError("a Lab has a switch; for hosts alone, use the command `optiq lab up`")
        for key, setting in take_settings(options).items():
            if not isinstance(config, Mapping | None):
                raise InputError(f"{key}: give config as a dict, or leave it out")
            config = dict(config or {})
            config["network"] = {**config.get("network", {}), key: setting}
        self.name = name or f"python-{secrets.token_hex(4)}"
        self._result: Result | None = None
        self._programs: list[subprocess.Popen[Any]] = []
        self._is_up = False
        with ExitStack() as held:
            self._folder = folder = held.enter_context(temporary_folder())
            self._files = ResultFiles(options, folder)
            options |= self._files.paths
            options["config"] = None if config is None else config_file(config, folder)
            environment = dict(os.environ)
            if callable(scheduler):
                socket = held.enter_context(serving(scheduler, folder))
                environment["OPTIQ_SCHEDULER_SOCKET"] = str(socket)
            else:
                options["scheduler"] = scheduler
            words = self._words("up", "--json", *flags(options))
            guard = self._start_guard()
            held.callback(guard.communicate, b"\n")
            try:
                status = json.loads(spawn(folder, *words, env=environment))
            except Error:
                # Nothing was made, and a lab that has this name is someone else's.
                guard.kill()
                raise
            self._socket = f"--socket={status['switch']['control_socket']}"
            self._held, self._is_up = held.pop_all(), True
        weakref.finalize(self, self._held.close)

    def __enter__(self) -> "Self":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Ends the hosts' programs and the switch. It raises if the switch had failed."""
        if not self._is_up:
            return
        self._is_up = False
        with self._held:
            # A session of its own keeps a second Ctrl-C from cutting it short.
            spawn(self._folder, *self._words("down"), start_new_session=True)
            for program in self._programs:
                program.kill()
                program.wait()
            if not self._files.paths["summary"].stat().st_size:
                raise Error(f"lab {self.name} was ended from outside, and left no summary")
            self._result = self._files.read()

    @property
    def result(self) -> Result:
        """The switch's summary and packet log, once the lab is closed."""
        if self._result is None:
            raise Error("a lab has a result once it has closed without a fault; see stats()")
        return self._result

    def run(
        self, host: str, command: Command, *, dilated: bool = False, **options: Any
    ) -> "subprocess.CompletedProcess[Any]":
        """Runs a program in a host, and waits for it. Text is split into words, with no shell.

        The keywords are those of `subprocess.run`. By default `stdout` is kept as text, and a
        failure raises.
        """
        stdout = {} if options.get("capture_output") else {"stdout": subprocess.PIPE}
        options = {"check": True, "text": True, **stdout, **options}
        return subprocess.run(self._exec(host, command, dilated), **options)  # noqa: PLW1510

    def start(
        self, host: str, command: Command, *, dilated: bool = False, **options: Any
    ) -> "subprocess.Popen[Any]":
        """As `run`, but does not wait. The keywords are those of `subprocess.Popen`."""
        self._programs.append(subprocess.Popen(self._exec(host, command, dilated), **options))
        return self._programs[-1]

    def flows(self, flows: Any = None, **options: Any) -> Result:
        """Runs flows on the kernel's TCP. The keywords are the options of `optiq lab flows`."""
        with temporary_folder() as folder:
            words = self._if_up(self._words("flows"))
            return result_of(spawn, folder, words, {"flows": flows, **options})

    def attach(self, host: str, target: str | int | os.PathLike[str]) -> None:
        """Makes a container, or a process's or a path's network namespace, that host."""
        words = self._words("attach", "--", host, text_of(target, "target"))
        spawn(self._folder, *self._if_up(words))

    def set(self, **options: Any) -> None:
        """Changes settings together, at a frame's end. They are the options of `optiq ctl set`.

        `topology` may also be a `Topology`, and `table` a `TimeFlowTable`.
        """
        for setting in take_settings(options).values():
            for keys in setting._keys(self._folder).values():
                options |= {key: keys[key] for key in keys if key.endswith("_file")}
        spawn(self._folder, *self._if_up(["ctl", self._socket, "set", *flags(options)]))

    def stats(self) -> dict[str, Any]:
        """The switch's summary so far."""
        return self._json(["stats", "--json", self._socket])

    def status(self) -> dict[str, Any]:
        """What `optiq lab status --json` gives, such as the `hosts` and their addresses."""
        return self._json(self._words("status", "--json"))

    def _json(self, words: list[str]) -> dict[str, Any]:
        return dict(json.loads(spawn(self._folder, *self._if_up(words))))

    def _words(self, *words: str) -> list[str]:
        return ["lab", f"--name={self.name}", *words]

    def _if_up(self, words: list[str]) -> list[str]:
        if not self._is_up:
            raise Error(f"lab {self.name} is closed; use it inside its `with` block")
        return words

    def _exec(self, host: str, command: Command, dilated: bool) -> list[str]:
        words = shlex.split(command) if isinstance(command, str) else map(os.fsdecode, command)
        before = self._words("exec", *flags({"dilated": dilated}), host)
        return [*PROGRAM, *self._if_up(before), "--", *words]

    def _start_guard(self) -> "subprocess.Popen[bytes]":
        return subprocess.Popen(
            ["/bin/sh", "-c", GUARD, self._folder, *PROGRAM, *self._words("down")],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
