"""Delete the files that an earlier call wrote into a folder, and this call did not write again.

Each file carries a comment with a checksum of the command, its path in the folder and its content.
So a file that the user has made, renamed or edited is never taken for one of coreg's, and the
folder holds nothing but the results.
"""

import os
import re
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from coreg.archive import atomic_write
from coreg.export.solid import STL_HEADER_BYTES
from coreg.runs.outputs import Outputs
from coreg.runs.replacement import remove_files

_SIGNATURE = b"written by coreg %08x\n"
_COMMENT = re.compile(rb"(?:comment |# )written by coreg ([0-9a-f]{8})\n")
_ENDINGS = (".ply", ".obj", ".mtl", ".jpg", ".npz", ".stl")
_SEARCHED_BYTES = 200  # at either end of a file


def replace_results(folder: Path, command: str, written: Iterable[Path], outputs: Outputs) -> None:
    """Sign each file as it is `written`. Then, with --overwrite, delete the other signed ones."""
    new = set()
    for file in written:
        _sign(file, _checksum_seed(folder, command, file))
        new.add(file.lstat().st_ino)
    old = []
    for parent, _, names in os.walk(folder) if outputs.overwrite else ():
        for file in (Path(parent, name) for name in names if name.endswith(_ENDINGS)):
            with suppress(OSError):
                stale = file.is_file() and not file.is_symlink() and file.stat().st_ino not in new
                if stale and _is_signed(file, _checksum_seed(folder, command, file)):
                    old += [] if outputs.protection(file) else [file]
    remove_files(folder, old)


def _checksum_seed(folder: Path, command: str, file: Path) -> int:
    return zlib.crc32(os.fsencode(f"{command} {file.relative_to(folder).as_posix()}"))


def _sign(file: Path, seed: int) -> None:
    data = file.read_bytes()
    offset, prefix = len(data), b"# "
    if file.suffix == ".ply":
        offset, prefix = data.index(b"element "), b"comment "
    elif file.suffix == ".npz":  # a zip archive ends in its comment's length, and the comment
        data = data[:-2] + len(prefix + _SIGNATURE % 0).to_bytes(2, "little")
    elif file.suffix == ".stl":  # the comment takes the place of the header's last blanks
        offset = STL_HEADER_BYTES - len(prefix + _SIGNATURE % 0)
        data = data[:offset] + data[STL_HEADER_BYTES:]
    elif file.suffix == ".obj" and not data.endswith(b"\n"):
        data, offset = data + b"\n", offset + 1
    with atomic_write(file) as signed:
        signed.write(data[:offset] + prefix + _SIGNATURE % zlib.crc32(data, seed) + data[offset:])


def _is_signed(file: Path, seed: int) -> bool:
    with file.open("rb") as stream:
        at_start = file.suffix in (".ply", ".stl")
        start = 0 if at_start else max(file.stat().st_size - _SEARCHED_BYTES, 0)
        stream.seek(start)
        if not (comments := list(_COMMENT.finditer(stream.read(_SEARCHED_BYTES)))):
            return False
    data, comment = file.read_bytes(), comments[-1]
    unsigned = data[: start + comment.start()] + data[start + comment.end() :]
    return zlib.crc32(unsigned, seed) == int(comment[1], 16)
