"""Compare the starter's people with the surveys:  python scripts/check_population.py SURVEYS

Sampled adults are compared with all of ANSUR II. Bodies are made for held-out NHANES rows,
from their sex, stature, weight, waist, hip and upper arm.
"""

import sys
from pathlib import Path

import numpy as np
import surveys

from coreg.anthropometry.bodies import ShapeSolver
from coreg.anthropometry.definitions import built_in_definitions
from coreg.anthropometry.measurements import Tape
from coreg.anthropometry.targets import BodyTargets
from coreg.body.model_file import load_model
from coreg.errors import InputError

_SAMPLED, _ROWS = 500, 100  # of each sex
_SAMPLED_FULLY = 100
_COMPARED = ("stature", "chest", "navel_waist", "hip", "thigh")
_GIVEN = ("stature", "waist", "hip")


def compare_means(folder: Path) -> None:
    """Print a table of all that ANSUR II has too. A miss is beyond both 2 cm and 3 %."""
    model, rng = load_model(), np.random.default_rng(0)
    solver, tape = ShapeSolver(model), Tape(model, built_in_definitions())
    known = tape.definitions.measurements
    unsided = [each for name, each in known.items() if not name.startswith(("left_", "right_"))]
    theirs, ours = [surveys.ansur_means(folder, male, unsided) for male in (False, True)], []
    for male in (False, True):
        shapes = [solver.betas(BodyTargets("", "", {}, male), rng) for _ in range(_SAMPLED_FULLY)]
        bodies = (tape.on(model.rest_mesh(betas)) for betas in shapes)
        ours.append(np.mean([[*body.values(theirs[0]).values()] for body in bodies], axis=0))
    wanted = 100 * np.array([[*each.values()] for each in theirs])
    excess = 100 * np.array(ours) - wanted
    met = (np.abs(excess) <= np.maximum(2, 0.03 * wanted)).all(axis=0)
    for name, (women, men), is_met in zip(theirs[0], excess.T, met, strict=True):
        print(f"| `{name}` | {women:+.1f} / {men:+.1f} | {'met' if is_met else 'missed'} |")
    print(f"{met.sum()} of {len(met)} are met in both sexes")


def main(folder: Path) -> None:
    model, rng = load_model(), np.random.default_rng(0)
    solver, tape = ShapeSolver(model), Tape(model)

    def sizes(targets: BodyTargets, rng: np.random.Generator | None = None) -> dict[str, float]:
        return tape.measure(model.rest_mesh(solver.betas(targets, rng)))

    for male, label in enumerate(("women", "men")):
        survey = surveys.ansur(folder, bool(male))
        sampled = [sizes(BodyTargets("", "", {}, bool(male)), rng) for _ in range(_SAMPLED)]
        for name in _COMPARED:
            values = np.array([each[name] for each in sampled])
            more, ratio = (
                100 * (values.mean() - survey[name].mean()),
                values.std() / survey[name].std(),
            )
            print(f"{label}, {name}: mean {more:+.1f} cm, spread {ratio:.2f} times ANSUR II's")
        rows = surveys.nhanes(folder, bool(male), held_out=True)
        rows["waist"], errors, guesses = rows.pop("navel_waist"), [], []
        for index in range(_ROWS):
            row = {name: float(column[index]) for name, column in rows.items()}
            try:
                found = sizes(BodyTargets(f"row {index}", "", row, bool(male)))
            except InputError as error:
                print(f"refused: {error}")
                continue
            errors.append([found[name] - row[name] for name in _GIVEN])
            guess = sizes(
                BodyTargets("", "", {n: row[n] for n in ("stature", "weight")}, bool(male))
            )
            guesses.append([guess["navel_waist"] - row["waist"], guess["hip"] - row["hip"]])
        given, guessed = (100 * np.abs(each).mean(axis=0) for each in (errors, guesses))
        print(f"{label}: given {', '.join(_GIVEN)} are missed by {given.round(2)} cm")
        print(f"{label}: from stature and weight alone, waist and hip by {guessed.round(1)} cm")


if __name__ == "__main__":
    compare_means(Path(sys.argv[1]))
    main(Path(sys.argv[1]))
