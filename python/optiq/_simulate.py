"""The switch in virtual time."""

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from ._columns import Columns, read_columns
from ._command import call, flags, temporary_folder, text_of
from ._config import Config, config_file
from ._errors import InputError
from ._inputs import as_files
from ._result import Result, result_of, result_path
from ._scheduler import Scheduler, serving


def simulate(config: Config, *, scheduler: str | Scheduler | None = None, **options: Any) -> Result:
    """Runs `optiq simulate` on a configuration's path, or on a dict with the file's keys.

    The keywords are the command's options, such as `workload="uniform", load=0.4, packets=20000`.
    `matrix`, `trace`, `flows` and `flow_sizes` may be in memory, and `log=True` keeps the packets.
    `scheduler` is a name, or a `function(demand, delay, window)` that is called each frame and
    returns `[(hold, [(input, output), ...]), ...]`.
    """
    if "sweep" in options:
        raise InputError("a sweep has no one summary; call optiq.sweep(config, over, ...)")
    with temporary_folder() as folder, ExitStack() as held:
        words = ["simulate", str(config_file(config, folder))]
        if callable(scheduler):
            options["scheduler_socket"] = held.enter_context(serving(scheduler, folder))
        else:
            options["scheduler"] = scheduler
        return result_of(call, folder, words, options)


def sweep(config: Config, over: Mapping[str, Any], **options: Any) -> Columns:
    """Simulates each combination of values, on all cores, and gives a row for each, by column.

    `over` is such as `{"load": [0.2, 0.4], "scheduler": ["greedy", "rotor"]}`. The keywords are
    those of `simulate`, but a scheduler must be a built-in one.
    """
    if not isinstance(over, Mapping) or not over:
        raise InputError('over has nothing to sweep; give a dict such as {"load": [0.2, 0.4]}')
    with temporary_folder() as folder:
        table = result_path("csv", options.get("csv") or True, folder)
        words = flags(as_files(options, folder) | {"csv": table})
        words += [f"--sweep={key}={text_of(values, key)}" for key, values in over.items()]
        call(folder, "simulate", str(config_file(config, folder)), *words)
        return read_columns(table, "error")
