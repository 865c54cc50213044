"""`coreg register` without landmarks against trimesh's `nricp_sumner` with them, on one core."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import trimesh

import coreg
from coreg.eval.correspondence import Case, score
from coreg.io.landmarks import find_landmarks, read_landmarks
from coreg.io.scans import read_scan, write_ply
from coreg.linalg.backend import HostArray
from eval.bench import Bench, table
from eval.inputs.clothes import dressed_cases
from eval.speed.one_core import one_core

_BATCH = 20
_SHELL = "from the shell"
_COLOURED = 8  # scans


def _landmarks(bench: Bench, case: Case) -> dict[str, HostArray]:
    path = find_landmarks(bench.landmarks, [case.name]).get(case.name)
    if path is None:
        raise coreg.InputError(f"{bench.landmarks}: has no landmarks of {case.name}")
    return read_landmarks(path, coreg.load_model().template.landmark_names)


def nricp(bench: Bench, cases: Sequence[Case], output: Path) -> None:
    """Register with the first scan's true mesh as the template, and trimesh's default steps."""
    truth, first = bench.cases[0].truth(), _landmarks(bench, bench.cases[0])
    for case in cases:
        template = trimesh.Trimesh(truth.vertices, truth.faces, process=False)
        scan, landmarks = trimesh.load_mesh(case.scan, process=False), _landmarks(bench, case)
        source, target = (np.array([each[name] for name in first]) for each in (first, landmarks))
        indices = template.kdtree.query(source)[1]
        template.apply_transform(
            trimesh.registration.procrustes(source, target, reflection=False)[0]
        )
        template.vertices = trimesh.registration.nricp_sumner(
            template, scan, source_landmarks=indices, target_positions=target, use_faces=False
        )
        (output / case.name).parent.mkdir(parents=True, exist_ok=True)
        template.export(output / f"{case.name}.ply")


def _coloured(cases: Sequence[Case], folder: Path) -> list[Path]:
    """Return copies with striped vertex colours: the cost does not depend on the pattern."""
    paths = [folder / f"{case.name}.ply" for case in cases]
    for case, path in zip(cases, paths, strict=True):
        scan = read_scan(case.scan)
        colours = (150 + 50 * np.sin(100 * scan.vertices)).astype(np.uint8)
        write_ply(path, scan.vertices, scan.faces, scan.synthetic, colours)
    return paths


def _other_kinds(bench: Bench) -> dict[str, list[Path]]:
    folder = bench.work / "clothes" / "FAUST"
    clothed = [folder / "scans" / f"{name}.ply" for name in dressed_cases(bench, folder)]
    coloured = _coloured(bench.cases[:: len(bench.cases) // _COLOURED], bench.work / "coloured")
    return {"clothed": clothed, "coloured": coloured}


def _seconds(work: Callable[..., object], *arguments: Any, **options: Any) -> float:
    start_time = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - start_time


def _from_the_shell(scans: Path, output: Path) -> None:
    # An installed package has its bytecode.
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    words = "-m", "coreg", "register", str(scans), f"--output={output}", "--jobs=1"
    subprocess.run([sys.executable, *words], check=True, capture_output=True, env=env)


def run(bench: Bench) -> Iterator[str]:
    """The methods alternate, so that a change in the machine's load affects them alike."""
    cases, kinds = bench.cases, _other_kinds(bench)
    scratch, outputs = bench.work / "timed", [bench.work / name for name in ("ours", "nricp")]
    register = partial(coreg.register, output=scratch, jobs=1, overwrite=True)
    batches = [cases[first : first + _BATCH] for first in range(0, len(cases), _BATCH)]
    seconds, others = np.zeros(2), dict.fromkeys([_SHELL, *kinds], 0.0)
    with one_core():
        nricp(bench, cases[:1], outputs[1])  # imports and compilation are not timed
        register([files[0] for files in kinds.values()])
        for number, batch in enumerate(batches):
            shutil.rmtree(scratch)
            folder = bench.folder_of(f"batch_{number}", batch)
            seconds[0] += _seconds(register, folder)
            shutil.copytree(scratch / "registrations", outputs[0], dirs_exist_ok=True)
            seconds[1] += _seconds(nricp, bench, batch, outputs[1])
            shutil.rmtree(scratch)
            others[_SHELL] += _seconds(_from_the_shell, folder, scratch) / len(cases)
            for kind in list(kinds)[number :: len(batches)]:
                others[kind] = _seconds(register, kinds[kind]) / len(kinds[kind])
    seconds /= len(cases)

    def costs(elapsed: float) -> list[str]:
        return [f"{elapsed:.2f}", f"{elapsed / seconds[0]:.1f}", f"{seconds[1] / elapsed:.1f}"]

    rows = []
    labels = "`coreg register`", "`nricp_sumner` with landmarks"
    for label, output, elapsed in zip(labels, outputs, seconds, strict=True):
        result = score(cases, output)
        errors = (f"{result[key]:.2f}" for key in ("intra_cm", "inter_cm", "fit_mm"))
        rows.append([label, *costs(elapsed), *errors])
    for kind, cost in others.items():
        rows.append([f"{labels[0]}, {kind}", *costs(cost), *[""] * 3])
    header = ["", "s per scan", "times a bare scan", "times as fast as `nricp_sumner`"]
    yield table([*header, "intra cm", "inter cm", "fit mm"], rows)
