"""Add the last person to a run of all the others, and compare that with training all at once."""

import shutil
from collections.abc import Iterator

from coreg.eval.correspondence import score
from coreg.registration.options import MODES
from eval.bench import Bench, measure_process, table


def run(bench: Bench) -> Iterator[str]:
    last = max(case.subject for case in bench.cases)
    new = [case for case in bench.cases if case.subject == last]
    old = [case for case in bench.cases if case.subject != last]
    everyone, rows = bench.folder_of("update", bench.cases), []
    for mode in MODES:
        whole, grown = (bench.work / f"{mode}_{name}" for name in ("at_once", "grown"))
        for folder in (whole, grown):
            shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(bench.run(f"{mode}_before", "train", old, f"--mode={mode}").path, grown)
        train = ["coreg", "train", str(everyone), f"--mode={mode}", "--update", "-o"]
        seconds = [measure_process([*train, str(folder)])["seconds"] for folder in (whole, grown)]
        labels = f"all {len(bench.cases)} at once", f"{len(new)} added to {len(old)}"
        for label, folder, elapsed in zip(labels, (whole, grown), seconds, strict=True):
            overall, added = score(bench.cases, folder), score(new, folder)
            errors = overall["intra_cm"], overall["inter_cm"], added["intra_cm"]
            times = f"{elapsed:.0f}", f"{elapsed / seconds[0]:.0%}"
            rows.append([mode, label, *times, *(f"{error:.3f}" for error in errors)])
    header = ["mode", "scans", "s", "time", "intra cm", "inter cm", "new person cm"]
    yield table(header, rows)
