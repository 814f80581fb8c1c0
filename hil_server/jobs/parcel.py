"""Files that travel with a job, so that workers need no shared folder."""

import ast
import hashlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeGuard

from hil_server.advice.advisors.users_code import is_file
from hil_server.jobs.versions import OWN_PACKAGES

WRITING_CALLS = ("write_text", "write_bytes", "touch", "to_csv", "save", "savetxt", "basicConfig")
WRITING_MODES = ("w", "a", "wb", "ab")


@dataclass(frozen=True, eq=False)
class Parcel:
    origin: Path  # The folder that the files came from.
    files: dict[str, bytes]  # By their path from there, with forward slashes. The first is the main one.
    suffix: str = ""  # Follows the main file's name, as ":CLASS" does.

    @classmethod
    def of_file(cls, path: Path) -> "Parcel":
        return cls(path.absolute().parent, {path.name: path.read_bytes()})

    @cached_property
    def digest(self) -> str:
        digests = [(name, hashlib.sha256(data).hexdigest()) for name, data in sorted(self.files.items())]
        return hashlib.sha256(ascii((self.name, digests)).encode()).hexdigest()

    @property
    def name(self) -> str:
        return next(iter(self.files)) + self.suffix

    def write(self, folder: Path) -> None:
        for name, data in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)

    def opened(self, scratch: Path) -> str:
        """The original where it is at hand and unchanged, with all its neighbours. Otherwise a copy."""
        with suppress(OSError):
            if all((self.origin / name).read_bytes() == data for name, data in self.files.items()):
                return str(self.origin / self.name)
        self.write(scratch / self.digest[:16])
        return str(scratch / self.digest[:16] / self.name)


def advisor_parcel(spec: str, options: Iterable[object] = ()) -> Parcel | None:
    """FILE.py:CLASS, with the files in or below its folder that it imports, or that it or `options` name.

    None for MODULE:CLASS, which the workers have to have installed.
    """
    source, _, name = spec.rpartition(":")
    if not is_file(source):
        return None
    main = Path(source).absolute()
    folder, files = main.parent, {}
    waiting = [main, *(folder / option for option in options if _is_relative(option))]
    while waiting:
        path = waiting.pop(0)
        with suppress(OSError, ValueError):  # Most strings in a program are no file's name.
            relative = path.relative_to(folder)
            if relative.as_posix() not in files and ".." not in relative.parts and path.is_file():
                files[relative.as_posix()] = data = path.read_bytes()
                waiting += _mentioned(path, data, folder) if is_file(path.name) else ()
    return Parcel(folder, files, f":{name}")


def _mentioned(path: Path, source: bytes, folder: Path) -> Iterator[Path]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except SyntaxError:  # Loading it names the line.
        return
    # An advisor's own log would make it look changed after every run.
    written = {id(each) for node in nodes if _writes(node) for each in ast.walk(node)}
    for node in nodes:
        if isinstance(node, ast.Constant) and _is_relative(node.value) and id(node) not in written:
            yield from (folder / node.value, path.parent / node.value)
        elif isinstance(node, ast.Import):
            for alias in node.names:
                yield from _module_files(alias.name, folder)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield from _module_files(node.module, folder)


def _is_relative(value: object) -> TypeGuard[str]:
    """An absolute path would not lead to the copy."""
    return isinstance(value, str) and not Path(value).is_absolute()


def _writes(node: ast.AST) -> bool:
    if not isinstance(node, ast.Call):
        return False
    name = getattr(node.func, "attr", getattr(node.func, "id", ""))
    modes = (each.value for each in ast.walk(node) if isinstance(each, ast.Constant))
    return name in WRITING_CALLS or (name == "open" and any(mode in WRITING_MODES for mode in modes))


def _module_files(module: str, folder: Path) -> list[Path]:
    """A package goes whole, which also serves the relative imports in it."""
    top = module.partition(".")[0]
    return [] if top in OWN_PACKAGES else [folder / f"{top}.py", *sorted((folder / top).rglob("*.py"))]
