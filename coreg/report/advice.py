"""What to do about a scan that did not come out well."""

from collections.abc import Mapping
from dataclasses import dataclass

from coreg.runs.folder import Record

_ADVICE = {
    "failed": (
        "Failed",
        "These have no registration. The reason names the cause; fix the file or the flag, and "
        "repeat the command with --update.",
    ),
    "suspect": (
        "Suspect",
        "Do not use these before you have looked at them; training leaves them out. If a limb is "
        "in the wrong place, give that scan --landmarks, or try --init keypoints. If the scan has "
        "furniture or other people, crop them. If it is dressed, give --clothed yes.",
    ),
    "doubtful": (
        "With a doubtful part",
        "The mesh may not follow the scan there; the rest can be used. The part is kept out of "
        "the model, and measurements that need it are marked. Landmarks on it may fix it.",
    ),
    "unseen": (
        "With an unseen part",
        "The scan does not show that part, so it is the model's guess. Scan again if you need it.",
    ),
    "unit": (
        "Of unknown size",
        "The registration is fine, but has no measurements. Give --unit, or measure --height.",
    ),
}


@dataclass(frozen=True)
class Problem:
    kind: str
    title: str
    advice: str
    scans: list[str]


def problem_kinds(record: Record) -> list[str]:
    """Return a scan's problems, the most severe first."""
    if record["status"] != "ok":
        return [record["status"]]
    kinds = {*record.get("parts", {}).values(), *["unit"] * (record.get("unit") == "unknown")}
    return [kind for kind in _ADVICE if kind in kinds]


def severity(record: Record) -> int:
    """Return 0 for a scan without problems, and a higher number for a more severe problem."""
    kinds = problem_kinds(record)
    return len(_ADVICE) - list(_ADVICE).index(kinds[0]) if kinds else 0


def problems(records: Mapping[str, Record]) -> list[Problem]:
    kinds = {name: problem_kinds(record) for name, record in records.items()}
    listed = (
        Problem(k, *texts, [n for n in kinds if k in kinds[n]]) for k, texts in _ADVICE.items()
    )
    return [problem for problem in listed if problem.scans]
