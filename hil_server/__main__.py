"""The `hil` command."""

import sys

from obd_client.console import EXIT_BAD_INPUT, run_command, stderr


def main() -> None:
    try:
        from hil_server.commands import build_app

        app = build_app(sys.argv[1:2])
    except ModuleNotFoundError as error:
        stderr.print(
            f"Error: `hil` needs {error.name}, which comes with the server extra. Install again with "
            '[server] after the path or name, as in: pip install ".[server]"'
        )
        sys.exit(EXIT_BAD_INPUT)
    run_command(app)


if __name__ == "__main__":
    main()
