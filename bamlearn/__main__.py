"""The ``bamlearn`` command, also run as ``python -m bamlearn``."""

import os
import sys

from bamlearn.cli import INTERRUPTED, main


def run() -> None:
    """Exit with the command's status; after Ctrl-C, without waiting for Numba.

    Every solver has stopped by then, but a first compilation cannot be, and takes seconds.
    """
    status = main()
    if status == INTERRUPTED:
        sys.stdout.flush()
        os._exit(status)
    sys.exit(status)


if __name__ == "__main__":
    run()
