"""The table of PIDs, fuels and signal names. The driver's page reads the same file."""

import json
from pathlib import Path
from typing import Any

TABLE_PATH = Path(__file__).with_suffix(".json")
TABLE: dict[str, Any] = json.loads(TABLE_PATH.read_bytes())
