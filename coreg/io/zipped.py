"""A zip that holds one scan. Its members are read into memory, and nothing is written."""

import unicodedata
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import IO

from coreg.io.scan_names import preference, scan_format, twin_key
from coreg.io.sniffing import SNIFFED, holds_points
from coreg.limits import check_bytes, gunzipped
from coreg.messages import listed

_MOST_MEMBERS = 10_000
_ENCRYPTED, _NAME_IN_UTF8 = 0x1, 0x800  # flags of a member


class NoScan(ValueError):
    """The archive is sound, and holds something else."""


def _path(name: str) -> PurePosixPath:
    """macOS stores a letter and its accent apart."""
    return PurePosixPath(unicodedata.normalize("NFC", name.replace("\\", "/")))


def _spellings(member: zipfile.ZipInfo) -> list[str]:
    """Return the names by which another member may refer to this one, the likeliest first.

    Python takes a name without the UTF-8 flag as cp437, but macOS and phones write UTF-8 without
    it, and Windows its own code page, in which a material file then has the same bytes.
    """
    if member.flag_bits & _NAME_IN_UTF8:
        return [member.filename]
    stored = member.orig_filename.encode("cp437")
    with suppress(UnicodeDecodeError):
        return [stored.decode()]
    return [member.filename, stored.decode(errors="surrogateescape")]


class Members:
    """The files of an open archive."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        if len(archive.infolist()) > _MOST_MEMBERS:
            raise ValueError(f"it holds over {_MOST_MEMBERS:,} files; unpack it first")
        files = [each for each in archive.infolist() if not each.filename.endswith(("/", "\\"))]
        self._archive = archive
        self._members = {_path(name): each for each in files for name in _spellings(each)}
        self.names = list(dict.fromkeys(_path(_spellings(each)[0]) for each in files))

    def _open(self, name: PurePosixPath) -> IO[bytes]:
        if (member := self._members.get(_path(str(name)))) is None:
            raise ValueError(f"it lacks '{name}'")
        if member.flag_bits & _ENCRYPTED:
            raise ValueError("it has a password; unpack it first")
        # Python expands bzip2 and LZMA with no bound, whatever size is announced or asked for.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("its compression is not Deflate; unpack it first")
        return self._archive.open(member)

    def read(self, name: PurePosixPath) -> bytes:
        with self._open(name) as file:
            check_bytes(size := self._members[_path(str(name))].file_size)
            return gunzipped(file) if name.suffix.lower() == ".gz" else file.read(size)


class Zipped(Members):
    """An open archive, and the `name` and `size` of the scan in it."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        super().__init__(archive)
        names = sorted(filter(self._is_scan, self.names), key=preference)
        if not names:
            raise NoScan("it holds no scan")
        if len(set(map(twin_key, names))) > 1:
            raise ValueError(f"it holds several scans, so unpack it first: {listed(sorted(names))}")
        self.name, self.size = names[0], self._members[names[0]].file_size
        self._open(self.name).close()

    def _is_scan(self, name: PurePosixPath) -> bool:
        hidden = any(part == "__MACOSX" or (part[0] == "." and part != "..") for part in name.parts)
        if hidden or (kind := scan_format(name)) in (None, "zip"):
            return False
        if kind not in SNIFFED:
            return True
        with self._open(name) as file:
            return holds_points(file, name)

    def was_unpacked_to(self, path: Path) -> bool:
        """Return whether a file has the checksum of the scan."""
        checksum = 0
        with suppress(OSError), path.open("rb") as file:
            while chunk := file.read(1 << 22):
                checksum = zlib.crc32(chunk, checksum)
        return checksum == self._members[self.name].CRC
