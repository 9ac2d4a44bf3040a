"""The `optiq` command. Run as a script, it loads the native module and nothing else.

A process that has started a thread can make no user namespace, and NumPy starts some. So no
module of this package imports NumPy until it is needed.
"""

import importlib
import signal
import sys

# Without the site's and the environment's modules, it starts quickly and the same under sudo.
PROGRAM = [sys.executable, "-E", "-S", __file__]


def main() -> None:
    native = importlib.import_module("optiq._native" if __package__ else "_native")
    # Python's own handling of these would keep them from ending a command.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    sys.exit(native.main(PROGRAM[0], PROGRAM[1:], sys.argv[1:]))


if __name__ == "__main__":
    main()
