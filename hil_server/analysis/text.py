"""Users' text, made safe for spreadsheets."""

from obd_client.console import printable

FORMULA_STARTS = ("=", "+", "-", "@")


def csv_cell(value: str | float | None, decimals: int = 3) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        # A spreadsheet runs a cell that starts like a formula, quoted or not.
        text = printable(value)
        return f"'{text}" if text.lstrip().startswith(FORMULA_STARTS) else text
    return str(round(value, decimals))
