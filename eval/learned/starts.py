"""The start network on scans in any orientation, against keypoints on upright ones."""

from collections.abc import Iterator

from coreg.eval.correspondence import score
from eval.bench import Bench, table
from eval.learned.turned import rotated_cases, score_rotated


def run(bench: Bench) -> Iterator[str]:
    cases, rotated = bench.cases, rotated_cases(bench, bench.cases)
    runs = [
        (
            "`--init keypoints`, upright",
            bench.run("keypoints", "register", cases, "--init=keypoints"),
            score,
        ),
        (
            "`--init network`, turned",
            bench.run("network", "register", rotated, "--init=network"),
            score_rotated,
        ),
    ]
    rows = []
    for label, folder, scorer in runs:
        result = scorer(cases, folder.path)
        errors = (f"{result[key]:.3f}" for key in ("intra_cm", "inter_cm", "fit_mm"))
        rows.append([label, *errors, len(result["failed"])])
    yield table(["", "intra cm", "inter cm", "fit mm", "failed"], rows)
