"""Build the shipped assets from MakeHuman's CC0 data:  python scripts/build_starter.py [WHEEL]

Writes the starter model, which build_fingers.py, build_population.py and build_skin.py then extend,
and the artist's skinning weights.
"""

from dataclasses import replace

import human_skeleton
import numpy as np
from caesar_landmarks import landmarks
from makehuman import BODY_VERTICES, MakeHuman, from_command_line, random_sliders

from coreg.archive import write_archive
from coreg.body.joint_regressor import JointMoments
from coreg.body.model_file import STARTER_PATH, save_model
from coreg.body.shape_space import principal_directions
from coreg.geometry.rays import RayCaster, sphere_directions
from coreg.geometry.surface import Surface
from coreg.geometry.symmetry import POINT_SIGNS
from coreg.geometry.tessellation import shorter_splits, split
from coreg.linalg.backend import HostArray
from coreg.rigging.rig import Rig, rigged_model
from coreg.synthetic.people import ARTIST_WEIGHTS_PATH

PEOPLE = 1000  # random ones, from which the shape space and the joint regressor are learned
COMPONENTS = 50  # of the shape space
SIZE_SPREAD = 0.03  # one standard deviation of a person's scale, on top of the sliders
JOINT_RIDGE = 2e-3  # of the template's size: the regressor relies on no finer detail
STEPS_PER_METRE = 2**16  # rounded to 15 micrometres, directions compress to a fifth of their size
MIN_VISIBILITY = 0.06  # a face is exposed if it is visible from this fraction of all directions

_ARTIST_PARTS = {
    "Root": "pelvis",
    "pelvis": "pelvis",
    "spine_01": "pelvis",
    "spine_02": "spine1",
    "spine_03": "spine3",
    "neck_01": "neck",
    "head": "head",
    "thigh": "hip",
    "calf": "knee",
    "foot": "ankle",
    "ball": "foot",
    "clavicle": "collar",
    "upperarm": "shoulder",
    "lowerarm": "elbow",
    "hand": "wrist",
    "thumb": "wrist",
}


def exposed_faces(source: MakeHuman, shaped: HostArray, faces: HostArray) -> HostArray:
    """Find the faces that a scanner can see, with eyeballs blocking the sockets."""
    eyes = np.vstack([source.quads[f"helper-{side}-eye"] for side in "lr"])
    caster = RayCaster(shaped, np.vstack([faces, split(eyes, shorter_splits(shaped, eyes))]))
    origins = shaped[faces].mean(axis=1) + 1e-5 * Surface(shaped, faces).face_normals
    directions = np.vstack([sphere_directions(150), sphere_directions(150) * POINT_SIGNS])
    escapes = [caster.cast(origins, direction)[0][:, 0] < 0 for direction in directions]
    return np.mean(escapes, axis=0) > MIN_VISIBILITY


def artist_weights(source: MakeHuman) -> HostArray:
    weights = np.zeros((len(source.base), len(human_skeleton.NAMES)))
    for bone, rows in source.artist_weights().items():
        side = {"_l": "left_", "_r": "right_"}.get(bone[-2:], "")
        part = side + _ARTIST_PARTS.get(bone.split("_")[0] if side else bone, "hand")
        weights[rows[:, 0].astype(int), human_skeleton.NAMES.index(part)] += rows[:, 1]
    return weights[:BODY_VERTICES] / weights[:BODY_VERTICES].sum(axis=1, keepdims=True)


def rounded(offsets: HostArray) -> HostArray:
    return np.round(offsets * STEPS_PER_METRE) / STEPS_PER_METRE


def build(source: MakeHuman) -> None:
    rng = np.random.default_rng(0)
    people = np.array([source.shaped(random_sliders(rng)) for _ in range(PEOPLE)])
    people = (people + people[:, source.mirror] * POINT_SIGNS) / 2
    people *= rng.normal(1, SIZE_SPREAD, (PEOPLE, 1, 1))
    people -= np.array([source.point(person, "pelvis") for person in people])[:, None]
    mean, quads = people.mean(axis=0), source.quads["body"]
    corners = shorter_splits(mean, quads)
    faces = split(quads, corners)
    rig = Rig(
        vertices=mean[:BODY_VERTICES],
        faces=faces,
        joints=human_skeleton.joints(source, mean),
        parents=human_skeleton.PARENTS,
        joint_names=human_skeleton.NAMES,
        frames=human_skeleton.frames(source, mean),
        ranges=human_skeleton.ranges(),
        bones=human_skeleton.bones(source, mean),
        exposed=exposed_faces(source, mean, faces),
        landmarks=landmarks(source, mean, faces),
    )
    model = rigged_model(rig)
    template, mass = model.template, model.template.surface.mass
    if template.mirror is None:
        raise ValueError("the template came out asymmetric")
    moments = JointMoments(template, rig.joints, model.joint_regressor)
    for person in people:
        moments.add(person[:BODY_VERTICES], human_skeleton.joints(source, person))
    regressor, _, joint_energy = moments.solve(ridge=JOINT_RIDGE)
    offsets = np.moveaxis((people - mean)[:, :BODY_VERTICES], 0, 2) / np.sqrt(PEOPLE - 1)
    offsets -= np.tensordot(mass, offsets, 1)
    directions = principal_directions(offsets, mass, COMPONENTS)
    model = replace(
        model,
        template=replace(template, uv=split(source.body_uv, corners).astype(np.float32)),
        shape_directions=rounded(directions),
        joint_regressor=regressor,
    )
    save_model(model, STARTER_PATH)
    weights = {"weights": artist_weights(source)}
    write_archive(ARTIST_WEIGHTS_PATH, "weights", weights, compress=True)
    heights = np.ptp(people[:, :BODY_VERTICES, 1], axis=1)
    print(f"{model}; stature {heights.mean():.2f} m, deviation {heights.std():.2f} m")
    print(f"{len(template.samples)} and {len(template.coarse_samples)} samples")
    print(f"joints regressed to {1000 * joint_energy**0.5:.1f} mm RMS")


if __name__ == "__main__":
    from_command_line(build, __doc__)
