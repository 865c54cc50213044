"""Read scans, meshes or bare points, and write meshes."""

import gzip
import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import trimesh

from coreg.archive import atomic_write
from coreg.errors import InputError, one_line
from coreg.linalg.backend import HostArray

FORMATS = ("ply", "obj", "off", "stl", "glb")
_SYNTHETIC_COMMENT = b"comment synthetic scan made by coreg\n"
_READER_OPTIONS = {"ply": {"fix_texture": False}, "obj": {"maintain_order": True}}


@dataclass(frozen=True)
class Scan:
    """A file's geometry in its own frame and unit. A PLY keeps every vertex, in order."""

    vertices: HostArray
    """(n, 3)"""
    faces: HostArray
    """(m, 3); empty for bare points."""
    synthetic: bool = False


def scan_format(path: Path) -> str | None:
    """Return the format that a file's name announces, looking through `.gz`."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix[1:]
    return suffix if suffix in FORMATS else None


def read_scan(path: Path) -> Scan:
    kind = scan_format(path)
    if kind is None:
        raise InputError(f"{path}: not a scan format that coreg reads ({', '.join(FORMATS)})")
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if not data:
        raise InputError(f"{path}: the file is empty")
    try:
        data = gzip.decompress(data) if path.suffix.lower() == ".gz" else data
        vertices, faces = _parse(data, kind)
    except Exception as error:  # the parsers raise every kind of exception on broken files
        raise InputError(
            f"{path}: not a readable {kind.upper()} file: {one_line(error)}"
        ) from error
    if len(vertices) == 0:
        raise InputError(f"{path}: no vertices were found; is it a complete {kind.upper()} file?")
    if ((faces < 0) | (faces >= len(vertices))).any():
        raise InputError(f"{path}: a face refers to a vertex that does not exist")
    return Scan(vertices, faces, synthetic=_SYNTHETIC_COMMENT in data[:200])


def _parse(data: bytes, kind: str) -> tuple[HostArray, HostArray]:
    options = {"process": False, "skip_materials": True, **_READER_OPTIONS.get(kind, {})}
    scene = trimesh.load_scene(io.BytesIO(data), file_type=kind, **options)  # type: ignore[arg-type]
    vertices, faces, count = [np.zeros((0, 3))], [np.zeros((0, 3), np.int64)], 0
    for node in scene.graph.nodes_geometry:
        transform, name = scene.graph[node]
        part = scene.geometry[name]
        vertices.append(trimesh.transform_points(part.vertices, transform))
        faces.append(np.asarray(getattr(part, "faces", []), np.int64).reshape(-1, 3) + count)
        count += len(part.vertices)
    return np.vstack(vertices), np.vstack(faces)


def write_ply(path: Path, vertices: HostArray, faces: HostArray, synthetic: bool = False) -> None:
    """Write a binary PLY, in double precision only where single would lose detail."""
    far = np.abs(vertices).max() > 100 * np.ptp(vertices, axis=0).max()
    number, code = ("double", "<f8") if far else ("float", "<f4")
    elements = [
        f"element vertex {len(vertices)}",
        *(f"property {number} {axis}" for axis in "xyz"),
        f"element face {len(faces)}",
        "property list uchar int vertex_indices",
        "end_header\n",
    ]
    rows = np.empty(len(faces), [("count", "u1"), ("corners", "<i4", 3)])
    rows["count"], rows["corners"] = 3, faces
    with atomic_write(path) as file:
        file.write(b"ply\nformat binary_little_endian 1.0\n" + _SYNTHETIC_COMMENT * synthetic)
        file.write("\n".join(elements).encode() + vertices.astype(code).tobytes() + rows.tobytes())
