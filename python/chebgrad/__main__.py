"""The `chebgrad` command."""

import signal
import sys

from . import _native


def main() -> int:
    """Runs the command line, and returns its exit status."""
    # The command handles Ctrl-C itself. Python's handler would raise again once it returns.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.command(["chebgrad", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
