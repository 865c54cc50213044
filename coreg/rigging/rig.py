"""Build a trainable model from a mesh and its joints. Skinning weights are optional."""

from dataclasses import dataclass, field, replace

import numpy as np

from coreg.body.joint_regressor import JointMoments
from coreg.body.model import BodyModel
from coreg.body.skeleton import Skeleton
from coreg.body.template import Template
from coreg.geometry.anchors import Anchors
from coreg.geometry.rotations import frame_around
from coreg.geometry.sampling import poisson_disk_samples
from coreg.geometry.surface import Surface
from coreg.geometry.symmetry import MIRROR_TOLERANCE, mirror_faces, mirror_map
from coreg.linalg.backend import HostArray, dot3
from coreg.rigging.bone_heat import Bones, bone_heat_weights

_GIRTH_SPREAD = 0.15  # one standard deviation, as a fraction of the distance from the bone
_SIZE_SPREAD = 0.1  # one standard deviation, as a fraction of the distance from the centre
_JOINT_RIDGE = 1e-5  # fraction of the mesh's size: small, as the rig's joints are exact


@dataclass(frozen=True)
class Rig:
    """A mesh (V, 3), (F, 3) in metres with K joints inside it. The rest is optional."""

    vertices: HostArray
    faces: HostArray
    joints: HostArray
    parents: HostArray
    joint_names: tuple[str, ...] | None = None
    frames: HostArray | None = None
    ranges: HostArray | None = None
    bones: Bones | None = None
    exposed: HostArray | None = None
    landmarks: dict[str, HostArray] = field(default_factory=dict)
    weights: HostArray | None = None
    uv: HostArray | None = None


def rigged_model(rig: Rig, samples: int = 30_000, coarse_samples: int = 3_000) -> BodyModel:
    """Return a model whose only shape is size. Weights are the rig's, or else from bone heat."""
    surface, count = Surface(rig.vertices, rig.faces), len(rig.parents)
    bones = rig.bones or Bones.of_skeleton(rig.joints, rig.parents)
    mirror, joint_mirror = _mirror_maps(rig, MIRROR_TOLERANCE * surface.size)
    skeleton = Skeleton(
        names=rig.joint_names or tuple(f"joint_{joint}" for joint in range(count)),
        parents=rig.parents,
        frames=_frames_along(bones, count) if rig.frames is None else rig.frames,
        ranges=np.tile([-np.pi, np.pi], (count, 3, 1)) if rig.ranges is None else rig.ranges,
        mirror=joint_mirror,
    )
    exposed = np.ones(len(rig.faces), bool) if rig.exposed is None else rig.exposed
    outside, rng = rig.faces[exposed], np.random.default_rng(0)
    landmarks = np.array(list(rig.landmarks.values())).reshape(-1, 3)
    template = Template(
        vertices=rig.vertices,
        faces=rig.faces,
        skeleton=skeleton,
        exposed=exposed,
        samples=poisson_disk_samples(rig.vertices, outside, samples, rng),
        coarse_samples=poisson_disk_samples(rig.vertices, outside, coarse_samples, rng),
        landmark_names=tuple(rig.landmarks),
        landmarks=Anchors.closest(landmarks, rig.vertices, outside),
        mirror=mirror,
        uv=rig.uv,
    )
    weights = bone_heat_weights(surface, bones, count) if rig.weights is None else rig.weights
    if mirror is not None:
        weights = (weights + weights[mirror][:, joint_mirror]) / 2
    moments = JointMoments(template, rig.joints, prior=None)
    moments.add(rig.vertices, rig.joints)
    return BodyModel(
        template=template,
        mean=rig.vertices,
        shape_directions=_size_direction(template),
        joint_regressor=moments.solve(ridge=_JOINT_RIDGE)[0],
        weights=weights,
        correctives=np.zeros((len(rig.vertices), 3, 3 * count - 3)),
    )


def without_shapes(model: BodyModel) -> BodyModel:
    """Return the model with only size and girth as its shape space, both computed from the rig.

    Without girth, the first fits of heavy people would be too poor for them to shape the model.
    """
    template, vertices = model.template, model.template.vertices
    joints = model.joint_regressor @ vertices
    children = model.parents == np.arange(len(joints))[:, None]
    counts = children.sum(axis=1)[:, None]
    along = (children @ joints - counts * joints) / counts.clip(1)
    fraction = dot3(vertices[:, None] - joints, along) / (dot3(along, along) + 1e-30)
    # Skin moves straight away from its bone, and distant skin moves more. Leaf parts do not move.
    radial = vertices[:, None] - joints - fraction[:, :, None] * along
    offsets = np.einsum("vk,vka->va", model.weights * children.any(axis=1), radial)
    lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
    girth = _GIRTH_SPREAD * offsets * np.tanh(lengths / (template.surface.mass @ lengths))
    directions = np.concatenate([_size_direction(template), girth[:, :, None]], axis=2)
    return replace(model, mean=vertices, shape_directions=directions, groups=None)


def with_proportions(model: BodyModel) -> BodyModel:
    """Return the model with size, girth, width and depth as its shape space.

    With size alone, a thick or slender hand would fit too poorly to shape the model.
    """
    bare = without_shapes(model).shape_directions
    stretches = bare[:, :, :1] * np.eye(3)[:, ::2]
    return replace(model, shape_directions=np.concatenate([bare, stretches], axis=2), groups=None)


def _size_direction(template: Template) -> HostArray:
    """Return (V, 3, 1): the shape direction that scales the mesh up by a tenth."""
    centred = template.vertices - template.surface.mass @ template.vertices
    return _SIZE_SPREAD * centred[:, :, None]


def _mirror_maps(rig: Rig, tolerance: float) -> tuple[HostArray | None, HostArray | None]:
    """Return the mirror maps of vertices and joints if mesh, faces and tree are all symmetric."""
    vertices, joints = mirror_map(rig.vertices, tolerance), mirror_map(rig.joints, tolerance)
    if vertices is None or joints is None or mirror_faces(rig.faces, vertices) is None:
        return None, None
    same_tree = np.array_equal(rig.parents[joints[1:]], joints[rig.parents[1:]])
    return (vertices, joints) if same_tree else (None, None)


def _frames_along(bones: Bones, count: int) -> HostArray:
    along = bones.ends[:, 1] - bones.ends[:, 0] + [0, 1e-12, 0]
    firsts = [along[np.argmax(bones.parts == part)] for part in range(count)]
    return np.array([frame_around(axis, np.array([1.0, 0.0, 0.0])) for axis in firsts])
