"""One open socket of a car, as the dashboard is told of it."""

from typing import Literal

from pydantic import BaseModel


class Screen(BaseModel):
    source: Literal["client", "phone"]
    # Whether it has just said that it shows the red flag. None for a client too old to know one.
    red_flag: bool | None
