"""Copies of scans in random orientations, and the score of their registrations."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from zlib import crc32

from scipy.spatial.transform import Rotation

from coreg.eval.correspondence import Case, read_registrations, score
from coreg.io.scans import read_scan, write_ply
from coreg.linalg.backend import HostArray
from eval.bench import Bench


def rotation_of(name: str) -> HostArray:
    return Rotation.random(random_state=crc32(name.encode())).as_matrix()


def rotated_cases(bench: Bench, cases: Sequence[Case]) -> list[Case]:
    """Return the cases with rotated scans. Their ground truth is not rotated."""
    rotated = [
        replace(case, scan=bench.work / "turned_scans" / f"{case.name}.ply") for case in cases
    ]
    for case, copy in zip(cases, rotated, strict=True):
        if not copy.scan.exists():
            scan = read_scan(case.scan)
            write_ply(
                copy.scan, scan.vertices @ rotation_of(case.name).T, scan.faces, scan.synthetic
            )
    return rotated


def score_rotated(cases: Sequence[Case], registrations: Path) -> dict[str, Any]:
    """Rotate the registrations back, and score them on the upright `cases`."""
    upright = registrations.with_name(f"{registrations.name}_upright")
    for name, mesh in read_registrations(registrations, [case.name for case in cases]).items():
        write_ply(upright / f"{name}.ply", mesh.vertices @ rotation_of(name), mesh.faces)
    return score(cases, upright)
