"""How every child starts: `python -m hil_server.processes MODULE` calls that module's `main(parent)`."""

import signal
import sys
from importlib import import_module

from hil_server.processes.channel import channel_to_parent

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then stops us in order.
    del sys.argv[0]
    parent = channel_to_parent()
    import_module(sys.argv[0]).main(parent)
