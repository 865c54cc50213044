"""A rigged glTF as a template: its skinned mesh, joints, weights, UVs and landmarks.

It needs one skinned triangle mesh, or several on one skeleton, whose bones have one root. Seams are
welded, and bones that move no skin are left out. An empty that is parented to a bone becomes a
landmark. The skin's `extras` may hold `joint_frames`, `joint_ranges` and `landmarks` by name, as
coreg's own exports do.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import igl
import numpy as np

from coreg.body.skeleton import Nodes
from coreg.errors import InputError
from coreg.geometry.rotations import nearest_rotations
from coreg.geometry.sections import volume
from coreg.io.formats.gltf import Gltf
from coreg.io.formats.gltf_animation import human_bones, node_name
from coreg.io.formats.gltf_materials import texture_coordinates
from coreg.io.formats.mesh import Scan, merge_scans
from coreg.io.hierarchy import Hierarchy
from coreg.io.scans import parsing
from coreg.limits import read_bytes
from coreg.linalg.backend import HostArray, area_vectors
from coreg.rigging.character import Character, Skin, limb_joints, person_bones

_WELD_DISTANCE = 1e-6  # fraction of the mesh's size: glTF splits vertices along seams and creases


class _NotARig(ValueError):
    """The file is valid glTF, but cannot be used as a rig."""


def rig_arrays(path: Path) -> tuple[dict[str, HostArray], Skin]:
    """Return the arrays that a template's `.npz` would have, and the file's whole skeleton."""
    with _open_gltf(path) as document:
        return _read_arrays(document)


def gltf_character(path: Path) -> Character | None:
    """Return the skinned meshes, on any number of skins, or None unless they are a person's."""
    with _open_gltf(path) as document:
        (nodes, names, parents), pieces = _hierarchy(document), _skinned(document)
        roles = {role: nodes[node] for role, node in human_bones(document).items()}
        positions = np.array([document.transforms[node][:3, 3] for node in nodes])
        if not pieces or not (bones := person_bones(names, parents, roles)):
            return None
        for extras in (skin.get("extras") for skin in document.json["skins"]):
            names += extras.get("landmarks", ()) if isinstance(extras, dict) else ()
        mesh, joints = _welded_mesh(document, pieces), limb_joints(bones, positions)
        known = {list(nodes)[bone]: name for name, bone in bones.items()}
        skin = _skin(document, mesh["weights"], known)
        geometry = mesh["vertices"], mesh["faces"], mesh.get("uv")
        return Character(*geometry, joints, tuple(names), skin)


@contextmanager
def _open_gltf(path: Path) -> Iterator[Gltf]:
    data = read_bytes(path)
    try:
        with parsing(path, "glTF"):
            yield Gltf(data, path.parent)
    except InputError as error:
        if isinstance(error.__cause__, _NotARig):
            raise InputError(f"{path}: {error.__cause__}") from None
        raise


def _skinned(document: Gltf) -> list[tuple[int, dict[str, Any]]]:
    return [(n, piece) for n, piece in document.primitives() if "skin" in document.item("nodes", n)]


def _skins(document: Gltf) -> list[dict[str, Any]]:
    """Return the skin of each of the `_skinned` primitives."""
    nodes = (document.item("nodes", node) for node, _ in _skinned(document))
    return [document.item("skins", node["skin"]) for node in nodes]


def _skin_joints(document: Gltf) -> list[int]:
    return [*dict.fromkeys(node for skin in _skins(document) for node in skin["joints"])]


def _skin(document: Gltf, weights: HostArray, roles: dict[int, str]) -> Skin:
    """Return the `_skin_joints` and the nodes above them. `weights` has a column a joint."""
    (numbers, names, parents), joints = _hierarchy(document), _skin_joints(document)
    tree = Hierarchy(parents, names)
    used = {number for node in joints for number in tree.path(numbers[node])}
    nodes = [n for n, number in numbers.items() if number in used and n not in joints] + joints
    index = {node: i for i, node in enumerate(nodes)}
    above = [index.get(document.parents[node], -1) for node in nodes]
    nodes = [nodes[i] for i in Hierarchy(above, [names[numbers[n]] for n in nodes]).order()]
    index, world = {node: i for i, node in enumerate(nodes)}, document.transforms
    local = np.array([np.linalg.pinv(world[document.parents[n]]) @ world[n] for n in nodes])
    linear = local[:, :3, :3]
    measured = np.linalg.norm(linear, axis=1) * np.copysign(1, np.linalg.det(linear))[:, None]
    given = (document.item("nodes", node).get("scale") for node in nodes)
    scales = np.array([own or found for own, found in zip(given, measured, strict=True)], float)
    to_bind = np.tile(np.eye(4), (len(nodes), 1, 1))
    for skin in reversed(_skins(document)):  # where skins differ, the first counts
        if "inverseBindMatrices" in skin:
            inverses = document.accessor(skin["inverseBindMatrices"]).reshape(-1, 4, 4).mT
            for node, inverse in zip(skin["joints"], inverses, strict=False):
                to_bind[index[node]] = np.linalg.pinv(world[node] @ inverse)
    bones = Nodes(
        names=tuple(names[numbers[node]] for node in nodes),
        parents=np.array([index.get(document.parents[node], -1) for node in nodes]),
        translations=local[:, :3, 3],
        rotations=nearest_rotations(linear * np.sign(scales)[:, None]),
        scales=scales,
        in_skin=np.isin(nodes, joints),
        to_bind=to_bind,
    )
    spread = np.zeros((len(weights), len(nodes)))
    spread[:, [index[node] for node in joints]] = weights
    return Skin(bones, spread, tuple(roles.get(node, "") for node in nodes))


def _read_arrays(document: Gltf) -> tuple[dict[str, HostArray], Skin]:
    pieces = _skinned(document)
    skins = {document.item("nodes", node)["skin"] for node, _ in pieces}
    if len(skins) != 1:
        has = f"{len(skins)} skeletons" if skins else "no skinned mesh"
        raise _NotARig(f"has {has}; export one mesh bound to one armature")
    if any({"JOINTS_0", "WEIGHTS_0"} - set(piece["attributes"]) for _, piece in pieces):
        raise _NotARig("its mesh has no JOINTS_0 and WEIGHTS_0; export it with skinning weights")
    skin, arrays = document.item("skins", skins.pop()), _welded_mesh(document, pieces)
    extras = skin["extras"] if isinstance(skin.get("extras"), dict) else {}
    count, own_weights = len(skin["joints"]), arrays["weights"].copy()
    for i in range(count - 1, extras.get("body_joints", count) - 1, -1):
        # In coreg's own exports, finger joints follow the body's. Merge each into its parent.
        parent = skin["joints"].index(document.parents[skin["joints"][i]])
        arrays["weights"][:, parent] += arrays["weights"][:, i]
        arrays["weights"][:, i] = 0
    nodes, parents = _joint_tree(document, skin["joints"], arrays["weights"].max(axis=0) > 0)
    order = [skin["joints"].index(node) for node in nodes]
    arrays |= {
        "weights": arrays["weights"][:, order],
        "parents": parents,
        "joints": np.array([document.transforms[node][:3, 3] for node in nodes]),
        "joint_names": np.array([node_name(document, node) for node in nodes]),
    }
    arrays |= {
        k: np.array(extras[k])[order] for k in ("joint_frames", "joint_ranges") if k in extras
    }
    points = dict(extras.get("landmarks", {}))
    for node, parent in document.parents.items():
        empty = not {"mesh", "camera", "children"} & set(document.item("nodes", node))
        if empty and parent in skin["joints"] and node not in skin["joints"]:
            points[node_name(document, node)] = document.transforms[node][:3, 3]
    if points:
        arrays |= {"landmark_names": np.array([*points]), "landmarks": np.array([*points.values()])}
    return arrays, _skin(document, own_weights, {node: node_name(document, node) for node in nodes})


def _welded_mesh(document: Gltf, pieces: list[tuple[int, dict[str, Any]]]) -> dict[str, HostArray]:
    """The weights have a column for each of the `_skin_joints`."""
    skinned = [document.skinning(*each) for each in pieces]
    faces = [document.geometry(*each).faces for each in pieces]
    mesh = merge_scans([Scan(skin[0], each) for skin, each in zip(skinned, faces, strict=True)])
    if not len(mesh.faces):
        raise _NotARig("its skinned mesh has no triangles")
    if not np.isfinite(mesh.vertices).all():
        raise _NotARig("some of its vertices are not finite numbers")
    tolerance = _WELD_DISTANCE * float(np.ptp(mesh.vertices, axis=0).max())
    _, firsts, groups, _ = igl.remove_duplicate_vertices(mesh.vertices, mesh.faces, tolerance)
    welded = firsts[groups][mesh.faces]
    has_area = np.linalg.norm(area_vectors(mesh.vertices, welded), axis=1) > 0
    used, corners = np.unique(welded[has_area], return_inverse=True)
    arrays = {
        "vertices": mesh.vertices[used],
        "faces": corners.reshape(-1, 3),
    }
    joints = _skin_joints(document)
    columns = (np.equal.outer(skin["joints"], joints) for skin in _skins(document))
    arrays["weights"] = np.vstack([w @ c for (_, w), c in zip(skinned, columns, strict=True)])[used]
    if not has_area.any() or volume(arrays["vertices"], arrays["faces"]) <= 0:
        raise _NotARig("its faces point inwards, or it is flat; recalculate its normals")
    if all("TEXCOORD_0" in piece["attributes"] for _, piece in pieces):
        uv = np.vstack([texture_coordinates(document, piece) for _, piece in pieces])
        arrays["uv"] = uv[mesh.faces[has_area]]
    return arrays


def _hierarchy(document: Gltf) -> tuple[dict[int, int], list[str], list[int]]:
    """Return the number of each of the scene's nodes, and by number their names and parents."""
    numbers = {node: i for i, node in enumerate(document.parents)}
    names = [node_name(document, node) for node in numbers]
    return numbers, names, [numbers.get(parent, -1) for parent in document.parents.values()]


def _joint_tree(
    document: Gltf, joints: list[int], moving: HostArray
) -> tuple[list[int], HostArray]:
    """Return the sorted nodes and their parents, without control and end bones (no weights)."""
    numbers, names, parents = _hierarchy(document)
    scene, joint_of = Hierarchy(parents, names), {numbers[node]: i for i, node in enumerate(joints)}
    paths = [[joint_of[n] for n in scene.path(numbers[node]) if n in joint_of] for node in joints]
    above = [path[-2] if path[1:] else -1 for path in paths]
    tree = Hierarchy(above, [names[numbers[node]] for node in joints])
    try:
        top = len(tree.shared_path(np.flatnonzero(moving).tolist())) - 1
    except ValueError as error:
        raise _NotARig(f"{error}; parent all bones to one") from None
    kept = {joint for moves in np.flatnonzero(moving) for joint in paths[moves][top:]}
    if len(kept) < 2:
        raise _NotARig("only one joint moves its skin, and two or more are needed")
    order = sorted(kept)
    if any(above[joint] > joint for joint in order if above[joint] in kept):
        order.sort(key=lambda joint: numbers[joints[joint]])
    return [joints[j] for j in order], np.array([-1, *(order.index(above[j]) for j in order[1:])])
