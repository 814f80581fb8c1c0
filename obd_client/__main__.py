"""The `hil-car` command."""

from obd_client.start_up import lasting_imports, quiet_interrupt


def main() -> None:
    with quiet_interrupt(), lasting_imports():
        from obd_client.commands import cli
    cli.main()


if __name__ == "__main__":
    main()
