"""The pages' files. The driver's cross a cellular link, so they go without their comments and indentation."""

import mimetypes
import os
import re
from pathlib import Path

from fastapi import Response
from fastapi.staticfiles import StaticFiles
from starlette.types import Scope

# Only comments that start a line: those cannot be inside a string, as no text in these files spans lines.
COMMENTS_AND_INDENTATION = re.compile(r"^\s*(?:/\*(?:(?!\*/).)*\*/\n|//[^\n]*\n)?", re.MULTILINE | re.DOTALL)
LEAN_TYPES = {".js": "text/javascript", ".css": "text/css"}
OTHER_TYPES = {
    ".html": "text/html",
    ".json": "application/json",
    ".png": "image/png",
    ".svg": "image/svg+xml",
}


def fix_media_types() -> None:
    """On Windows they come from the registry, where .js may be text/plain. No browser would then run it."""
    for suffix, media_type in (LEAN_TYPES | OTHER_TYPES).items():
        mimetypes.add_type(media_type, suffix)


class PageFiles(StaticFiles):
    def lookup_path(self, path: str) -> tuple[str, os.stat_result | None]:
        return ("", None) if "\0" in path else super().lookup_path(path)  # An older Starlette would raise.

    def file_response(
        self,
        full_path: str | os.PathLike[str],
        stat_result: os.stat_result,
        scope: Scope,
        status_code: int = 200,
    ) -> Response:
        path = Path(full_path)
        if path.parent.name != "driver" or path.suffix not in LEAN_TYPES:
            return super().file_response(full_path, stat_result, scope, status_code)
        lean = COMMENTS_AND_INDENTATION.sub("", path.read_text(encoding="utf-8"))
        return Response(lean, status_code, media_type=LEAN_TYPES[path.suffix])
