"""CAESAR's 73 landmarks on the template, model-labelled from their anatomical definitions.

Each is where a ray from a point of the skeleton leaves the skin, or an extreme point of a region.
Bony points cannot be palpated on a mesh, so expect centimetres of difference from an examiner's.
"""

import numpy as np
from human_skeleton import NAMES, frames, joints
from makehuman import BODY_VERTICES, MakeHuman

from coreg.geometry.rays import RayCaster
from coreg.geometry.symmetry import POINT_SIGNS
from coreg.linalg.backend import HostArray, normalised

_ARM = (
    "Acromion; Axilla, Ant; Radial Styloid; Axilla, Post.; Olecranon; Humeral Lateral Epicn; "
    "Humeral Medial Epicn; Radiale; Metacarpal-Phal. II; Dactylion; Ulnar Styloid; "
    "Metacarpal-Phal. V"
)
_LEG = (
    "Knee Crease; Femoral Lateral Epicn; Femoral Medial Epicn; Metatarsal-Phal. V; "
    "Lateral Malleolus; Medial Malleolus; Sphyrion; Metatarsal-Phal. I; Calcaneous, Post.; Digit II"
)
_TRUNK = (
    "Sellion; Rt. Infraorbitale; Lt. Infraorbitale; Supramenton; Rt. Tragion; Rt. Gonion; "
    "Lt. Tragion; Lt. Gonion; Nuchale; Rt. Clavicale; Suprasternale; Lt. Clavicale; "
    "Rt. Thelion/Bustpoint; Lt. Thelion/Bustpoint; Substernale; Rt. 10th Rib; Rt. ASIS; "
    "Lt. 10th Rib; Lt. ASIS; Rt. Iliocristale; Rt. Trochanterion; Lt. Iliocristale; "
    "Lt. Trochanterion; Cervicale; 10th Rib Midspine; Rt. PSIS; Lt. PSIS; Waist, Preferred, Post."
)


def landmarks(source: MakeHuman, shaped: HostArray, faces: HostArray) -> dict[str, HostArray]:
    """Return each landmark's position, in CAESAR's order and spelling."""
    placed = _left_and_middle(source, shaped, faces)
    limbs = [
        f"{side} {name}"
        for names in (_ARM, _LEG)
        for side in ("Rt.", "Lt.")
        for name in names.split("; ")
    ]
    return {
        # CAESAR's files spell this one name without its hyphen.
        name.replace("Rt. Metacarpal-Phal. II", "Rt. Metacarpal Phal. II"): (
            placed[name[4:]] * POINT_SIGNS
            if name.startswith("Rt. ")
            else placed[name.removeprefix("Lt. ")]
        )
        for name in [*_TRUNK.split("; "), *limbs, "Crotch"]
    }


def _left_and_middle(
    source: MakeHuman, shaped: HostArray, faces: HostArray
) -> dict[str, HostArray]:
    body = shaped[:BODY_VERTICES]
    caster = RayCaster(body, faces)
    joint = dict(zip(NAMES, joints(source, shaped), strict=True))
    axes = dict(zip(NAMES, frames(source, shaped).mT, strict=True))
    out, up, front = np.eye(3)

    def cube(name: str) -> HostArray:
        return source.point(shaped, name)

    def ray(origin: HostArray, direction: HostArray) -> HostArray:
        corners, barycentric = caster.cast(origin[None] + 1e-6, direction)
        if corners[0, 0] < 0:
            raise ValueError(f"the ray from {origin} along {direction} misses the body")
        return barycentric[0] @ body[corners[0]]

    def extreme(centre: HostArray, radius: float, direction: HostArray) -> HostArray:
        near = body[np.linalg.norm(body - centre, axis=1) < radius]
        return near[(near @ direction).argmax()]

    def face(origin: HostArray) -> HostArray:
        return ray(origin + 0.3 * front, -front)

    eye, jaw, head = cube("l-eye"), cube("jaw"), joint["head"]
    hip, knee, ankle = joint["left_hip"], joint["left_knee"], joint["left_ankle"]
    shoulder, elbow, wrist = joint["left_shoulder"], joint["left_elbow"], joint["left_wrist"]
    middle = np.array([0, 1, 1])
    lateral, behind_elbow = -axes["left_elbow"][0], axes["left_elbow"][1] + axes["left_shoulder"][1]
    thumbward = normalised(cube("l-finger-2-1") - cube("l-finger-5-1"))
    back_of_hand = axes["left_wrist"][1]
    armpit = ray(shoulder, -up)
    nipple = np.abs(source.shaped({"breast/nipple-point-incr": 1}) - source.base).sum(axis=1)
    thelion = body[(nipple[:BODY_VERTICES] * (body[:, 0] > 0)).argmax()]
    rib, crest = 0.7 * joint["spine2"] + 0.3 * joint["spine1"], joint["spine1"] - 0.025 * up
    return {
        "Sellion": face(eye * middle + 0.006 * up),
        "Infraorbitale": face(eye - 0.02 * up),
        "Supramenton": face(jaw + 0.014 * up),
        "Tragion": ray(head + (eye[1] - head[1] - 0.017) * up + 0.018 * front, out),
        "Gonion": ray(head + (jaw[1] - head[1] + 0.025) * up + 0.03 * front, out),
        "Nuchale": ray(head + 0.005 * up, -front),
        "Clavicale": face(cube("l-clavicle") + 0.012 * up - 0.005 * out),
        "Suprasternale": face(cube("l-clavicle") * middle + 0.004 * up),
        "Thelion/Bustpoint": thelion,
        "Substernale": face(thelion * middle - 0.04 * up),
        "10th Rib": ray(rib, out + 0.8 * front),
        "ASIS": ray(hip + 0.055 * up + 0.005 * out, front),
        "Iliocristale": ray(crest + 0.01 * front, out),
        "Trochanterion": ray(hip - 0.015 * up, out),
        "Cervicale": ray(joint["neck"], -front),
        "10th Rib Midspine": ray(rib, -front),
        "PSIS": ray(joint["pelvis"] + 0.055 * up + 0.045 * out, -front),
        "Waist, Preferred, Post.": ray(crest, -front),
        "Acromion": ray(shoulder, up + 0.3 * out),
        "Axilla, Ant": face(armpit + 0.015 * up - 0.005 * out),
        "Axilla, Post.": ray(armpit - 0.3 * front, front),
        "Radial Styloid": ray(wrist, thumbward),
        "Ulnar Styloid": ray(wrist, 0.4 * back_of_hand - thumbward),
        "Olecranon": ray(elbow, behind_elbow),
        "Humeral Lateral Epicn": ray(elbow, lateral + 0.15 * behind_elbow),
        "Humeral Medial Epicn": ray(elbow, 0.15 * behind_elbow - lateral),
        "Radiale": ray(elbow + 0.02 * axes["left_elbow"][2], lateral + 0.15 * behind_elbow),
        "Metacarpal-Phal. II": ray(cube("l-finger-2-1"), thumbward + 0.3 * back_of_hand),
        "Metacarpal-Phal. V": ray(cube("l-finger-5-1"), 0.3 * back_of_hand - thumbward),
        "Dactylion": extreme(cube("l-finger-3-4"), 0.012, axes["left_hand"][2]),
        "Knee Crease": ray(knee - 0.01 * up, -front),
        "Femoral Lateral Epicn": ray(knee, out),
        "Femoral Medial Epicn": ray(knee, -out),
        "Metatarsal-Phal. V": ray(cube("l-toe-5-1") - 0.015 * front, out),
        "Metatarsal-Phal. I": ray(cube("l-toe-1-1") - 0.01 * front, -out),
        "Lateral Malleolus": ray(ankle - 0.005 * up - 0.005 * front, out),
        "Medial Malleolus": ray(ankle + 0.008 * up + 0.005 * front, -out),
        "Sphyrion": ray(ankle - 0.008 * up + 0.005 * front, -out),
        "Calcaneous, Post.": extreme(ankle - 0.06 * up, 0.075, -front),
        "Digit II": extreme(cube("l-toe-2-4"), 0.012, front),
        "Crotch": ray(joint["pelvis"], -up),
    }
