"""Extend the starter to real people:  python scripts/build_population.py SURVEYS WORK [WHEEL]

SURVEYS is a folder with ANSUR II's and NHANES's tables. WORK keeps the calibrated people.

The existing shape directions are kept. Each new one is a principal component of their residuals,
plus all the shape that correlates with it: the direction of obesity is a whole obese body, not only
the part that was missing. So the coefficients stay small and nearly independent.
"""

from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import surveys
from build_starter import COMPONENTS, rounded
from calibration import PUBERTY, Calibration
from makehuman import MakeHuman, from_command_line

from coreg.anthropometry.definitions import built_in_definitions
from coreg.anthropometry.measurements import SIDES, Tape
from coreg.archive import read_archive, write_archive
from coreg.body.model import BodyModel, with_components
from coreg.body.model_file import STARTER_PATH, load_model, save_model
from coreg.body.population import PEOPLE_PATH, People
from coreg.body.shape_groups import ShapeGroups
from coreg.linalg.backend import HostArray, normalised

_SOLDIERS, _CIVILIANS, _EXTREMES, _CHILDREN = 300, 200, 45, 160  # of each sex
_ADULT_DIRECTIONS, _CHILD_DIRECTIONS = 20, 10
# One standard deviation of a new direction, as a fraction of the people's RMS along it. It is small
# because they all lie on one side of the mean, and a Gaussian sample must not give their opposite.
_ADULT_GAIN, _CHILD_GAIN = 0.3, 0.03
_RESIDUAL_M = 1e-4  # the RMS residual of a mesh that costs as much as one standard deviation
_ARM_BONES = ("shoulder", "elbow"), ("elbow", "wrist")
_ARM_SIZES = "shoulder_elbow_length", "arm_length"
_ARM_STEP_M, _ARM_RESIDUAL_M = 0.02, 3e-4
_CHILD_SHAPED_UNTIL = 11  # years: the adults' group fits older ones
_SIZES = (0.72, 1.4), (0.2, 0.95)  # of adults and of children, relative to the mean


def calibrate_people(source: MakeHuman, model: BodyModel, folder: Path) -> dict[str, HostArray]:
    rng, calibration = np.random.default_rng(0), Calibration(source, model)
    rows = [row for male in (False, True) for row in surveys.soldiers(folder, male, _SOLDIERS)]
    usual = len(rows)
    for male in (False, True):
        rows += surveys.civilians(folder, male, _CIVILIANS, _EXTREMES, rng)
        rows += surveys.children(male, _CHILDREN, rng)
    return {
        "bodies": np.array([calibration.person(row, rng)[0] for row in rows], np.float32),
        "male": np.array([row.male for row in rows]),
        "age": np.array([row.age for row in rows]),
        "weight": np.array([row.sizes["weight"] for row in rows]),
        "usual": np.arange(len(rows)) < usual,
    }


def extra_directions(known: HostArray, offsets: HostArray, count: int) -> HostArray:
    """Return `count` directions (m, count) for `offsets` (m, n) beyond the `known` (m, C)."""
    basis = np.linalg.qr(known)[0]
    residuals = offsets - basis @ (basis.T @ offsets)
    scores = np.linalg.eigh(residuals.T @ residuals)[1][:, : -count - 1 : -1]
    return offsets @ (scores * np.sign((scores**3).sum(axis=0))) / len(scores) ** 0.5


def arm_directions(model: BodyModel) -> HostArray:
    """Return (2, C): the shapes nearest to upper arms, and to forearms, that are a metre longer."""
    joints = dict(zip(model.joint_names, model.joint_regressor @ model.mean, strict=True))
    moved = model.weights @ model.template.skeleton.subtrees.T
    moved_by, mass = dict(zip(joints, moved.T, strict=True)), model.template.surface.mass
    fields = np.zeros((*model.mean.shape, 2))
    for side, (n, bone) in product(SIDES, enumerate(_ARM_BONES)):
        first, last = (f"{side}_{kind}" for kind in bone)
        axis = joints[last] - joints[first]
        along = ((model.mean - joints[first]) @ axis / (axis @ axis)).clip(0, 1)
        shares = np.maximum(along * moved_by[first], moved_by[last])
        fields[..., n] += np.outer(shares, normalised(axis))
    basis, targets = (
        (mass[:, None, None] ** 0.5 * (each - np.tensordot(mass, each, 1))).reshape(
            mass.size * 3, -1
        )
        for each in (model.shape_directions, fields)
    )
    system = basis.T @ basis + _ARM_RESIDUAL_M**2 * np.eye(model.components)
    return np.linalg.solve(system, basis.T @ targets).T


def with_surveyed_arms(
    model: BodyModel, betas: HostArray, fields: dict[str, HostArray], folder: Path
) -> HostArray:
    """Lengthen the arms in `betas` (n, C), so that each sex has ANSUR II's means.

    MakeHuman's are too short, most of all its women's. Children's are left as they are.
    """
    tape, directions, betas = (
        Tape(model, built_in_definitions()),
        arm_directions(model),
        1.0 * betas,
    )
    definitions = [tape.definitions.measurements[name] for name in _ARM_SIZES]
    for male in (False, True):
        own = fields["male"] == male
        mean = betas[own & fields["usual"]].mean(axis=0, dtype=float)
        sizes, *longer = (
            np.array([*tape.on(model.rest_mesh(mean + step)).values(_ARM_SIZES).values()])
            for step in (0, *(_ARM_STEP_M * directions))
        )
        wanted = np.array([*surveys.ansur_means(folder, male, definitions).values()])
        metres = np.linalg.solve((longer - sizes).T / _ARM_STEP_M, wanted - sizes)
        betas[own] += np.outer(np.interp(fields["age"][own], PUBERTY, [0, 1]), metres @ directions)
    return betas


def write_people(
    model: BodyModel, betas: HostArray, fields: dict[str, HostArray], folder: Path
) -> None:
    tape, betas = Tape(model), with_surveyed_arms(model, betas, fields, folder).astype(np.float16)
    sizes = [tape.measure(model.rest_mesh(each.astype(float))) for each in betas]
    table = np.array([[*each.values()] for each in sizes], np.float32)
    people = People(betas=betas, size_names=np.array([*sizes[0]]), sizes=table, **fields)
    write_archive(PEOPLE_PATH, "people", vars(people), compress=True)


def build(source: MakeHuman, folder: Path, work: Path) -> None:
    model = with_components(load_model(), COMPONENTS)
    if not (path := work / "calibrated.npz").exists():
        write_archive(path, "people", calibrate_people(source, model, folder))
    fields, mass = read_archive(path, "people"), model.template.surface.mass
    root_mass = np.sqrt(np.repeat(mass, 3))[:, None]

    def columns(meshes: HostArray) -> HostArray:
        """Return (3 V, n) for (n, V, 3), about their centres. A length is then an RMS in metres."""
        return root_mass * (meshes - (mass @ meshes)[:, None]).reshape(len(meshes), -1).T

    mean, bodies, age = columns(model.mean[None]), columns(fields.pop("bodies")), fields["age"]
    children = bodies[:, age < 18]
    enlarged = children * np.linalg.norm(mean) / np.linalg.norm(children, axis=0)
    known = columns(np.moveaxis(model.shape_directions, 2, 0))
    for group, count, gain in (
        (bodies[:, age >= 18], _ADULT_DIRECTIONS, _ADULT_GAIN),
        (np.hstack([children, enlarged]), _CHILD_DIRECTIONS, _CHILD_GAIN),
    ):
        new = rounded(gain * extra_directions(known, group - mean, count) / root_mass)
        known = np.hstack([known, root_mass * new])
        directions = np.concatenate([model.shape_directions, new.reshape(-1, 3, count)], axis=2)
        model = replace(model, shape_directions=directions)
    solver = np.linalg.solve(known.T @ known + _RESIDUAL_M**2 * np.eye(model.components), known.T)
    betas = (solver @ (bodies - mean)).T.astype(np.float16)
    young = (solver @ (enlarged - mean)).T[age[age < 18] < _CHILD_SHAPED_UNTIL]
    adults = np.arange(model.components) < COMPONENTS + _ADULT_DIRECTIONS
    groups = ShapeGroups(
        centres=np.array([0.0 * adults, young.mean(axis=0)]),
        spreads=np.array([adults, np.maximum(young.std(axis=0), 1)]),
        sizes=np.array(_SIZES),
    )
    save_model(replace(model, groups=groups), STARTER_PATH)
    write_people(model, betas, fields, folder)
    errors = 1000 * np.linalg.norm(known @ betas.T - (bodies - mean), axis=0)
    print(f"{model}; it misses its people by {errors.mean():.1f} mm, at most {errors.max():.1f}")


if __name__ == "__main__":
    from_command_line(build, __doc__, "surveys", "work")
