"""The entry point of the ``market`` command."""

import os
import signal
import sys

from market.base.interrupts import INTERRUPTED, interruptible


def main() -> None:
    """Run the command line. A Ctrl-C ends it quietly, even during its imports or as it exits."""
    try:
        with interruptible():
            from market.cli.main import main

            main()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    finally:
        signal.signal(signal.SIGINT, lambda *_: os._exit(INTERRUPTED))
