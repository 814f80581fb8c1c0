"""How every child starts: `python -m hil_server.processes MODULE` calls that module's `main(parent)`."""

import signal
import sys
from importlib import import_module

from hil_server.processes.channel import channel_to_parent
from obd_client.start_up import lasting_imports

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then stops us in order.
    del sys.argv[0]
    parent = channel_to_parent()
    with lasting_imports():
        module = import_module(sys.argv[0])
    module.main(parent)
