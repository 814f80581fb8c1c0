"""The error for input that the user can correct."""


class InputError(Exception):
    """Bad input. The message names the file, the place, the cause and the remedy; commands exit with 2."""
