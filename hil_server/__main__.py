"""The `hil` command."""

import sys

from obd_client.start_up import lasting_imports, quiet_interrupt


def main() -> None:
    with quiet_interrupt(), lasting_imports():
        from hil_server.commands import build_app
        from obd_client.console import run_command

        app = build_app([word for word in sys.argv[1:] if word != "--"][:1])
    run_command(app)


if __name__ == "__main__":
    main()
