"""`python -m obd_client` is `hil-car`."""

from obd_client.cli import main

if __name__ == "__main__":
    main()
