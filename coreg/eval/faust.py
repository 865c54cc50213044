"""FAUST's two layouts: scores on the training set, submission files for the test set."""

import io
import re
import zipfile
from functools import partial
from pathlib import Path

import numpy as np

from coreg.archive import atomic_write
from coreg.errors import InputError
from coreg.eval.correspondence import Case, onto_scan, read_registrations
from coreg.geometry.anchors import Anchors
from coreg.io.scans import Scan, read_scan
from coreg.io.text import read_text
from coreg.linalg.backend import HostArray

_CHALLENGES = ("intra", "inter")


def training_cases(data: Path) -> list[Case]:
    root = data / "training"
    scans = sorted(root.glob("scans/tr_scan_[0-9][0-9][0-9].ply"))
    if not scans:
        hint = "; for the test set, give --submission" if (data / "test").is_dir() else ""
        raise InputError(f"{data}: holds no training/scans/tr_scan_NNN.ply{hint}")
    cases = []
    for scan in scans:
        number = scan.stem[-3:]
        truth = root / "registrations" / f"tr_reg_{number}.ply"
        mask = root / "ground_truth_vertices" / f"tr_gt_{number}.txt"
        for path in (truth, mask):
            if not path.is_file():
                raise InputError(f"{path}: is missing, and {scan.name} cannot be scored without it")
        readers = partial(read_scan, truth), partial(_read_mask, mask)
        cases.append(Case(scan.stem, number[:2], scan, *readers))
    return cases


def _read_mask(path: Path, scan: Scan) -> HostArray:
    flags = read_text(path).split()
    if len(flags) != len(scan.vertices) or not {"1"} <= set(flags) <= {"0", "1"}:
        raise InputError(f"{path}: expected a 0 or 1 for each of {len(scan.vertices)} vertices")
    return np.flatnonzero(np.array(flags) == "1")


def challenge_pairs(data: Path) -> dict[str, list[tuple[str, str]]]:
    """Return each challenge's (source, target) scan numbers."""
    pairs = {}
    for challenge in _CHALLENGES:
        path = data / "test" / "challenge_pairs" / f"{challenge}_challenge.txt"
        lines = read_text(path).split()
        if not lines or not all(re.fullmatch(r"\d{3}_\d{3}", line) for line in lines):
            raise InputError(f"{path}: expected one pair of scan numbers, AAA_BBB, on each line")
        pairs[challenge] = [(line[:3], line[4:]) for line in lines]
    return pairs


def challenge_scans(data: Path) -> dict[str, Path]:
    """Return, by number, the test scans that the challenges use."""
    numbers = {n for pairs in challenge_pairs(data).values() for pair in pairs for n in pair}
    return {n: data / "test" / "scans" / f"test_scan_{n}.ply" for n in sorted(numbers)}


def submission_files(folder: Path) -> dict[str, Path]:
    return {challenge: folder / f"{challenge}_challenge.zip" for challenge in _CHALLENGES}


def write_submission(data: Path, registrations: Path, folder: Path) -> list[Path]:
    """Write one zip per challenge. Line i of AAA_BBB.txt is the match on BBB of AAA's vertex i."""
    scans = challenge_scans(data)
    meshes = read_registrations(registrations, [path.stem for path in scans.values()])
    if missing := [path.stem for path in scans.values() if path.stem not in meshes]:
        raise InputError(f"{registrations}: has no registration of {', '.join(missing)}")
    files = submission_files(folder)
    for challenge, pairs in challenge_pairs(data).items():
        with (
            atomic_write(files[challenge]) as file,
            zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive,
        ):
            for source, target in pairs:
                start, end = meshes[scans[source].stem], meshes[scans[target].stem]
                points = np.nan_to_num(read_scan(scans[source]).vertices)
                mapped = Anchors.closest(points, start.vertices, start.faces).on(end.vertices)
                text = io.StringIO()
                np.savetxt(text, onto_scan(mapped, read_scan(scans[target])), fmt="%.6f")
                archive.writestr(f"{source}_{target}.txt", text.getvalue())
    return list(files.values())
