"""Read scans, which are meshes or point clouds, and write meshes."""

import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path, PurePath

import numpy as np

from coreg.archive import atomic_write
from coreg.errors import InputError, one_line
from coreg.io.code_pages import wide_to_utf8
from coreg.io.formats import points
from coreg.io.formats.gltf import parse_gltf
from coreg.io.formats.gltf_compression import parse_drc
from coreg.io.formats.las import parse_las
from coreg.io.formats.mesh import Scan
from coreg.io.formats.meshlab import parse_fbx, parse_with_meshlab
from coreg.io.formats.obj import parse_obj
from coreg.io.formats.pcd import parse_pcd
from coreg.io.formats.ply import ESTIMATE_COMMENT, SYNTHETIC_COMMENT, parse_ply
from coreg.io.formats.splats import parse_spz
from coreg.io.formats.stl_off import parse_off, parse_stl
from coreg.io.formats.usdz import parse_usdz
from coreg.io.scan_names import DEVICE_FORMATS, FORMATS, MESHLAB_FORMATS, scan_format
from coreg.io.scan_names import without_extensions as without_extensions
from coreg.io.sniffing import AMBIGUOUS_FORMATS, holds_points
from coreg.io.textures import Reader, with_texture
from coreg.io.zipped import ScanZip
from coreg.limits import check_size, read_bytes
from coreg.linalg.backend import HostArray

_PARSERS: dict[str, Callable[[bytes], Scan]] = {
    "ply": parse_ply,
    "obj": parse_obj,
    "off": parse_off,
    "stl": parse_stl,
    "npy": points.parse_npy,
    "pcd": parse_pcd,
    "usdz": parse_usdz,
    "spz": parse_spz,
    "drc": parse_drc,
    **dict.fromkeys(("las", "laz"), parse_las),
    **dict.fromkeys(("xyz", "pts", "csv", "asc", "txt"), points.parse_table),
    **{kind: partial(parse_with_meshlab, kind=kind) for kind in MESHLAB_FORMATS},
    "fbx": parse_fbx,
}


def may_be_scan(path: Path, given: bool = False) -> bool:
    """Return whether a file may be a scan, and not some other text, table, array or archive.

    The columns of a CSV file that was `given` by name may have any titles.
    """
    if (kind := scan_format(path)) != "zip":
        return begins_with_points(path, given) if kind in AMBIGUOUS_FORMATS else kind is not None
    try:
        with open_zipped_scan(path):
            return True
    except InputError:
        return False


def begins_with_points(path: Path, any_titles: bool = False) -> bool:
    try:
        check_size(path, np.iinfo(np.int64).max)  # rejects a pipe, on which `open` would block
        with path.open("rb") as file:
            return holds_points(file, path, any_titles)
    except (InputError, OSError, EOFError, zlib.error):  # reading it will report the cause
        return scan_format(path) not in (None, *DEVICE_FORMATS)


@contextmanager
def open_zipped_scan(path: Path) -> Iterator[ScanZip]:
    check_size(path)
    with parsing(path, "ZIP"):
        if path.suffix.lower() == ".gz":
            raise ValueError("it is packed twice; unpack it first")
        with zipfile.ZipFile(path) as archive:
            yield ScanZip(archive)


@contextmanager
def parsing(path: Path | str, kind: str) -> Iterator[None]:
    """Convert any error that a parser raises into a one-line `InputError` that names the file."""
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DeprecationWarning)  # NumPy's, for text it cannot parse
            yield
    except MemoryError:
        raise
    except Exception as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else one_line(error)
        raise InputError(f"{path}: not a readable {kind} file: {cause}") from error


def read_scan(path: Path, textured: bool = False) -> Scan:
    """Read a scan. Its material files and images are opened only if `textured` is set."""
    kind = scan_format(path)
    if kind is None:
        raise InputError(f"{path}: not a scan format that coreg reads ({', '.join(FORMATS)})")
    if kind != "zip":
        return _parse_scan(
            read_bytes(path), path, str(path), lambda n: read_bytes(path.parent / n), textured
        )
    with open_zipped_scan(path) as archive:
        name, data = archive.name, archive.read(archive.name)
        try:
            return _parse_scan(
                data, name, f"{path}: {name}", lambda n: archive.read(name.parent / n), textured
            )
        except InputError as error:
            parse_error = error
    raise parse_error


def _parse_scan(data: bytes, name: PurePath, label: str, read: Reader, textured: bool) -> Scan:
    kind = scan_format(name) or ""
    if not (data := wide_to_utf8(data)):
        raise InputError(f"{label}: the file is empty")
    with parsing(label, kind.upper()):
        scan = _PARSERS[kind](data) if kind in _PARSERS else parse_gltf(data, read)
    if len(scan.vertices) == 0:
        raise InputError(f"{label}: no vertices were found; is it a complete {kind.upper()} file?")
    if ((scan.faces < 0) | (scan.faces >= len(scan.vertices))).any():
        raise InputError(f"{label}: a face refers to a vertex that does not exist")
    return with_texture(scan, kind, data, read) if textured else scan


def is_estimate(path: Path) -> bool:
    """Return whether `path` is a file that `write_ply` marked as an estimated body."""
    with suppress(OSError), path.open("rb") as file:
        return ESTIMATE_COMMENT in file.read(200)
    return False


def write_ply(
    path: Path,
    vertices: HostArray,
    faces: HostArray,
    synthetic: bool = False,
    colours: HostArray | None = None,
    estimate: bool = False,
) -> None:
    """Write a binary PLY, in double precision only where single would lose detail."""
    finite = vertices[np.isfinite(vertices @ np.ones(3))]
    off_centre = len(finite) and np.abs(finite).max() > 100 * np.ptp(finite, axis=0).max()
    type_name, dtype = ("double", "<f8") if off_centre else ("float", "<f4")
    channels = () if colours is None else ("red", "green", "blue")
    elements = [
        f"element vertex {len(vertices)}",
        *(f"property {type_name} {axis}" for axis in "xyz"),
        *(f"property uchar {channel}" for channel in channels),
        f"element face {len(faces)}",
        "property list uchar int vertex_indices",
        "end_header\n",
    ]
    table = np.empty(len(vertices), [("position", dtype, 3), ("colour", "u1", (len(channels),))])
    table["position"], table["colour"] = vertices, 0 if colours is None else colours
    rows = np.empty(len(faces), [("count", "u1"), ("corners", "<i4", 3)])
    rows["count"], rows["corners"] = 3, faces
    with atomic_write(path) as file:
        file.write(b"ply\nformat binary_little_endian 1.0\n" + SYNTHETIC_COMMENT * synthetic)
        file.write(ESTIMATE_COMMENT * estimate)
        file.write("\n".join(elements).encode() + table.tobytes() + rows.tobytes())
