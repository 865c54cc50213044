"""A zip that holds one scan. Its members are read into memory, and nothing is written."""

import unicodedata
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import IO

from coreg.io.scan_names import format_rank, same_scan_key, scan_format
from coreg.io.sniffing import AMBIGUOUS_FORMATS, holds_points
from coreg.limits import check_bytes, gunzip
from coreg.messages import format_list

_MAX_MEMBERS = 10_000
_ENCRYPTED, _NAME_IN_UTF8 = 0x1, 0x800  # flags of a member


class NoScanError(ValueError):
    """The archive is valid, but holds no scan."""


def _member_path(name: str) -> PurePosixPath:
    """Normalise a member's name. macOS stores a letter and its accent as two characters."""
    return PurePosixPath(unicodedata.normalize("NFC", name.replace("\\", "/")))


def _spellings(member: zipfile.ZipInfo) -> list[str]:
    """Return the names by which another member may refer to this one, the likeliest first.

    Python decodes a name without the UTF-8 flag as cp437. But macOS and phones write UTF-8 without
    the flag, and Windows uses its own code page, both for the name and inside a material file.
    """
    if member.flag_bits & _NAME_IN_UTF8:
        return [member.filename]
    stored = member.orig_filename.encode("cp437")
    with suppress(UnicodeDecodeError):
        return [stored.decode()]
    return [member.filename, stored.decode(errors="surrogateescape")]


class ZipReader:
    """The files of an open archive."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        if len(archive.infolist()) > _MAX_MEMBERS:
            raise ValueError(f"it holds over {_MAX_MEMBERS:,} files; unpack it first")
        files = [info for info in archive.infolist() if not info.filename.endswith(("/", "\\"))]
        self._archive = archive
        self._members = {_member_path(name): info for info in files for name in _spellings(info)}
        self.names = list(dict.fromkeys(_member_path(_spellings(info)[0]) for info in files))

    def _open(self, name: PurePosixPath) -> IO[bytes]:
        if (member := self._members.get(_member_path(str(name)))) is None:
            raise ValueError(f"it lacks '{name}'")
        if member.flag_bits & _ENCRYPTED:
            raise ValueError("it has a password; unpack it first")
        # Python expands bzip2 and LZMA with no bound, whatever size is announced or asked for.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("its compression is not Deflate; unpack it first")
        return self._archive.open(member)

    def read(self, name: PurePosixPath) -> bytes:
        with self._open(name) as file:
            check_bytes(size := self._members[_member_path(str(name))].file_size)
            return gunzip(file) if name.suffix.lower() == ".gz" else file.read(size)


class ScanZip(ZipReader):
    """An open archive, and the `name` and `size` of the scan in it."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        super().__init__(archive)
        names = sorted(filter(self._is_scan, self.names), key=format_rank)
        if not names:
            raise NoScanError("it holds no scan")
        if len(set(map(same_scan_key, names))) > 1:
            raise ValueError(
                f"it holds several scans, so unpack it first: {format_list(sorted(names))}"
            )
        self.name, self.size = names[0], self._members[names[0]].file_size
        self._open(self.name).close()

    def _is_scan(self, name: PurePosixPath) -> bool:
        hidden = any(part == "__MACOSX" or (part[0] == "." and part != "..") for part in name.parts)
        if hidden or (kind := scan_format(name)) in (None, "zip"):
            return False
        if kind not in AMBIGUOUS_FORMATS:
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
