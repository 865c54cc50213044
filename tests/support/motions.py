"""Small motion files with known poses."""

import numpy as np

_ARM = [("Shoulder", "1 1 0"), ("Arm", "2 0 0"), ("ForeArm", "5 0 0"), ("Hand", "4 0 0")]
_LEG = [("UpLeg", "1.5 -1 0"), ("Leg", "0 -7 0"), ("Foot", "0 -7 0")]


def write_bvh(path, frames, hanging=False):
    """Write a Mixamo-like clip. Each frame gives Z, Y, X degrees by joint, and the "root" place.

    With `hanging`, the arms point down when all angles are zero, and not sideways.
    """
    names = ["Hips"]

    def chain(links, inside=""):
        if not links:
            return inside or "End Site\n{\nOFFSET 0 1 0\n}\n"
        (name, offset), channels = links[0], "CHANNELS 3 Zrotation Yrotation Xrotation"
        names.append(name)
        below = chain(links[1:], inside)
        below = below() if callable(below) else below
        return f"JOINT rig:{name}\n{{\nOFFSET {offset}\n{channels}\n{below}}}\n"

    def pair(links):
        left = chain([(f"Left{name}", offset) for name, offset in links])
        mirrored = [(f"Right{n}", o if o.startswith("0") else f"-{o}") for n, o in links]
        return left + chain(mirrored)

    arm = [*_ARM[:2], ("ForeArm", "0 -5 0"), ("Hand", "0 -4 0")] if hanging else _ARM
    legs = pair(_LEG)
    top = chain(
        [("Spine", "0 2 0"), ("Spine1", "0 4 0")],
        lambda: pair(arm) + chain([("Neck", "0 2 0"), ("Head", "0 2 0")]),
    )
    channels = "CHANNELS 6 Xposition Yposition Zposition Zrotation Yrotation Xrotation"
    rows = [
        np.ravel([f.get("root", [0, 15, 0]), *(f.get(n, [0, 0, 0]) for n in names)]) for f in frames
    ]
    path.write_text(
        f"HIERARCHY\nROOT rig:Hips\n{{\nOFFSET 0 0 0\n{channels}\n{legs}{top}}}\nMOTION\n"
        f"Frames: {len(rows)}\nFrame Time: 0.04\n"
        + "".join(" ".join(map(str, r)) + "\n" for r in rows)
    )
    return path


def random_poses(model, count, rng, share=0.5):
    """Return poses (count, K, 3) within `share` of each joint's range."""
    skeleton = model.template.skeleton
    low, high = np.moveaxis(share * skeleton.ranges, 2, 0)
    return np.array([skeleton.pose_from_angles(rng.uniform(low, high)) for _ in range(count)])
