"""Drive logs of any common make, read into samples. docs/logs.md describes the formats and the rules."""

from obd_client.logs.drive_log import DriveLog
from obd_client.logs.options import LogOptions
from obd_client.logs.reader import LOG_SUFFIXES, read_log

__all__ = ["LOG_SUFFIXES", "DriveLog", "LogOptions", "read_log"]
