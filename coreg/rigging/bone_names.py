"""Which of a skeleton's bones are a person's joints, by their usual names or a user's map."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from coreg.body.fingers import DIGITS, SIDES
from coreg.body.fingers import NAMES as FINGER_NAMES
from coreg.errors import InputError
from coreg.io.text import read_json, read_table
from coreg.messages import near_name

# The first word that a skeleton has wins: "LeftShoulder" is the upper arm only if nothing else is.
LIMBS = {
    "hip": ("upleg", "upperleg", "thigh", "femur", "hip"),
    "knee": ("knee", "lowerleg", "lowleg", "shin", "calf", "tibia", "leg"),
    "ankle": ("ankle", "foot"),
    "shoulder": ("upperarm", "uparm", "humerus", "shldr", "arm", "shoulder"),
    "elbow": ("elbow", "forearm", "lowerarm", "lowarm", "radius"),
    "wrist": ("wrist", "hand"),
}
_BELOW = {"knee": "hip", "ankle": "knee", "elbow": "shoulder", "wrist": "elbow"}
_DIGITS = {"thumb": "thumb", "index": "index", "mid": "middle", "ring": "ring"}
_DIGITS |= {"pinky": "pinky", "pinkie": "pinky", "little": "pinky"}
_BY_NUMBER = ("thumb", "index", "middle", "ring", "pinky")
_FILLERS = {"def", "bip", "j", "jnt", "joint", "bend", "bone", "bn", "cc", "base", "mixamorig"}
_MAPPED = ("head", *(f"{side}_{kind}" for side in SIDES for kind in (*LIMBS, "foot")))
_SHARED_PREFIX = 0.6  # share of the names that must begin with a word, for it to mean nothing


def chain(parents: Sequence[int], joint: int) -> list[int]:
    """Return the joints from the root down to `joint`."""
    joints = [joint]
    while parents[joints[-1]] >= 0:
        joints.append(parents[joints[-1]])
    return joints[::-1]


def read_joint_map(path: Path, bones: Sequence[str]) -> dict[str, int]:
    """Return the bones' numbers by coreg's joint names, from a JSON object or a table."""
    known = (*_MAPPED, *FINGER_NAMES)
    if path.suffix.lower() == ".json":
        pairs = list(read_json(path, bones).items())
    else:
        pairs = [(a, b) for _, (a, b) in read_table(path, ("joint", "bone"), bones)]
    numbers = {name.casefold(): number for number, name in enumerate(bones)}
    numbers |= {name: number for number, name in enumerate(bones)}
    found = dict[str, int]()
    for first, second in ((a, b) for a, b in pairs if b not in (None, "")):
        joint, bone = "_".join(first.lower().split()), " ".join(str(second).split())
        if re.fullmatch(r"pelvis|spine\d|neck|(left|right)_(collar|hand)", joint):
            continue  # the tree gives these
        if joint not in known:
            like = near_name(joint, known) or "left_knee"
            raise InputError(f"{path}: '{first}' is none of coreg's joints, such as '{like}'")
        if (number := numbers.get(bone, numbers.get(bone.casefold()))) is None:
            hint = f"; is it '{near}'?" if (near := near_name(bone, bones)) else ""
            raise InputError(f"{path}: the clip has no bone '{bone}'{hint}")
        if found.setdefault(joint, number) != number:
            raise InputError(f"{path}: '{joint}' is given twice")
    return found


def human_joints(
    names: Sequence[str],
    parents: Sequence[int],
    roles: Mapping[str, int],
    given: Mapping[str, int] | None = None,
) -> dict[str, int]:
    """Return bones by coreg's joint names: all `LIMBS`, and what there is of the others.

    The others are "head", and each side's "foot", "eye" and fingers. `roles` are better names for
    some bones, and the `given` overrule all names. Raises `ValueError` if it is no person.
    """
    by_role = {bone: role for role, bone in roles.items()}
    keys = _keys([by_role.get(at, "" if roles else name) for at, name in enumerate(names)])
    words, found = [re.sub(r"\d", "", key) for key in keys], dict(given or {})

    def named(side: str, options: Sequence[str], among: Sequence[int]) -> int | None:
        spellings = (n for w in options for s in (side, side[0]) for n in (s + w, w + s))
        return next((at for each in spellings for at in among if words[at] == each), None)

    def below(joint: int) -> list[int]:
        return [at for at in range(len(names)) if joint in chain(parents, at)[:-1]]

    for side in SIDES:
        for kind, options in LIMBS.items():
            name, above = f"{side}_{kind}", found.get(f"{side}_{_BELOW.get(kind)}")
            among = range(len(names)) if above is None else below(above)
            if (bone := found.get(name, named(side, options, among))) is None:
                raise ValueError(f"no joint has a usual name for the {side} {kind}")
            if bone not in among:
                raise ValueError(f"its {side} {kind}, '{names[bone]}', is not in that limb")
            found[name] = bone
        if toes := below(found[f"{side}_ankle"]):
            own = named(side, ("toebase", "toes", "toe", "ball", "foot"), toes)
            found.setdefault(f"{side}_foot", toes[0] if own is None else own)
        if (eye := named(side, ("eye",), range(len(names)))) is not None:
            found[f"{side}_eye"] = eye
        found = _fingers(side, {at: keys[at] for at in below(found[f"{side}_wrist"])}) | found
    spine = [at for at, word in enumerate(words) if re.search("spine|neck", word)]
    above_arms = [at for at in spine if at not in chain(parents, found["left_shoulder"])]
    if heads := [at for at, word in enumerate(words) if word == "head"] or above_arms[-1:]:
        found.setdefault("head", heads[0])  # Rigify's is the last bone of its spine
    return found


def _keys(names: Sequence[str]) -> list[str]:
    """Return the names in small letters, without namespaces, prefixes and punctuation."""
    pattern = r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+"
    split = [re.findall(pattern, re.sub(r".*[:|]", "", name)) for name in names]
    split = [[w.lower() for w in words if w.lower() not in _FILLERS] for words in split]
    while firsts := Counter(words[0] for words in split if words and words != ["end", "site"]):
        ((prefix, count),) = firsts.most_common(1)
        if count < _SHARED_PREFIX * firsts.total():
            break
        split = [words[words[:1] == [prefix] :] for words in split]
    return ["".join(words) for words in split]


def _fingers(side: str, keys: Mapping[int, str]) -> dict[str, int]:
    """Return the first three joints of each digit, among the bones below a wrist."""
    numbers = {at: int(m[1]) for at, key in keys.items() if (m := re.search(r"finger(\d)", key))}
    digits: dict[str, list[int]] = {digit: [] for digit in DIGITS}
    for at, key in keys.items():
        digit = next((digit for word, digit in _DIGITS.items() if word in key), None)
        if at in numbers and (place := numbers[at] - min(numbers.values())) < len(_BY_NUMBER):
            digit = _BY_NUMBER[place] if len(set(numbers.values())) > 1 else None
        if digit == "thumb" or (digit and not re.search("metacarpal|inhand|palm", key)):
            digits[digit].append(at)
    return {f"{side}_{d}{n}": at for d in DIGITS for n, at in enumerate(digits[d][:3], 1)}
