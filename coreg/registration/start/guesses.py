"""Where a scan's fit may start, in the order in which it is tried."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from coreg.body.model import BodyModel
from coreg.errors import InputError
from coreg.geometry.rotations import HALF_TURNS, nearest_rotations
from coreg.learned.guess import Guess
from coreg.learned.own_start import load_autoencoder
from coreg.learned.start import network_guesses, shipped_network
from coreg.registration.options import Options
from coreg.registration.start.detector import detector_file
from coreg.registration.start.keypoints import KEYPOINT_NAMES, keypoint_candidates
from coreg.scan.cloud import Cloud, principal_axes
from coreg.scan.markers import Markers

_MOST_OF_A_KIND = 4
_LANDMARKS_TO_START = 20  # fewer cannot be trusted to mark every limb
_FEWEST_NAMES = 8  # of a detector's joints and landmarks that a template must have


def known_names(model: BodyModel) -> tuple[str, ...]:
    return (*model.joint_names, *model.template.landmark_names)


def uses_keypoints(model: BodyModel) -> bool:
    """Return whether the template has the joints and landmarks that the detector finds."""
    return len(set(known_names(model)).intersection(KEYPOINT_NAMES)) >= _FEWEST_NAMES


def uses_network(model: BodyModel) -> bool:
    """Return whether the template has those that the shipped network finds."""
    return network_knows(known_names(model))


def network_knows(names: tuple[str, ...]) -> bool:
    return len(set(names).intersection(shipped_network()[1])) >= _FEWEST_NAMES


def prepare_starts(model: BodyModel, options: Options) -> None:
    """Fetch and check what every scan will need."""
    if options.clothed == "yes" and not uses_network(model):
        raise InputError("--clothed yes needs a template with the human joints")
    if options.init == "keypoints" and uses_keypoints(model):
        detector_file()
    if options.network is not None:
        theirs = load_autoencoder(options.network).joint_names
        if strange := set(model.joint_names).difference(theirs):
            raise InputError(f"{options.network}: was trained for a rig with no '{min(strange)}'")


def guesses(
    model: BodyModel,
    cloud: Cloud,
    landmarks: Markers,
    options: Options,
    joints: Markers | None = None,
) -> Iterator[Guess]:
    """Yield starts, each computed only when those before it have not fitted well.

    `joints` are the user's rough keypoints.
    """
    human, auto = uses_network(model), options.init == "auto"
    sources: list[Iterator[Guess]] = []
    if auto and len(landmarks) >= (_LANDMARKS_TO_START if human else 3):
        sources.append(iter([Guess("landmarks", Markers.certain({}))]))
    if auto and joints is not None and len(joints) >= (_FEWEST_NAMES if human else 3):
        sources.append(iter([Guess("landmarks", joints)]))
    if options.init != "keypoints" and options.network is not None:
        sources.append(load_autoencoder(options.network).guesses(cloud))
    if options.init != "keypoints" and human:
        sources.append(network_guesses(cloud, options.up_vector))
    if options.init == "keypoints" and uses_keypoints(model):
        candidates = keypoint_candidates(cloud, options.up_vector)
        sources.append(Guess("keypoints", markers) for markers in candidates)
    if auto and not human and len(landmarks) >= 3:
        sources.append(_by_outline(model, cloud, landmarks))
    if not sources:
        raise InputError(
            "this template is not the human one, so it needs --init auto and three or more "
            "landmarks, or a --network from `coreg learn`"
        )
    found = (guess for source in sources for guess in islice(source, _MOST_OF_A_KIND))
    for guess in islice(found, 1 if options.init == "network" else None):
        yield replace(guess, markers=guess.markers.among(known_names(model)))


def _by_outline(model: BodyModel, cloud: Cloud, landmarks: Markers) -> Iterator[Guess]:
    """Landmarks on fingertips alone do not say where the palm is. The scan's own outline does.

    Its area, centre and axes place the joints at the root; the landmarks choose among the turns.
    """
    template, centre = model.template, cloud.points.mean(axis=0)
    own = template.coarse_samples.on(model.mean)
    places = template.landmarks.on(model.mean)[
        list(map(template.landmark_names.index, landmarks.names))
    ]
    rough = nearest_rotations((landmarks.positions - centre).T @ (places - own.mean(axis=0)))
    turns = principal_axes(cloud.points).T @ HALF_TURNS @ principal_axes(own)
    first, *others = sorted(turns, key=lambda turn: -(turn * rough).sum())
    steady = np.flatnonzero(model.parents <= 0)
    offsets = (
        model.joint_regressor[steady] @ model.mean - own.mean(axis=0)
    ) / template.surface.size
    for turn in (first, rough, *others):
        joints = centre + cloud.area**0.5 * offsets @ turn.T
        named = {model.joint_names[joint]: at for joint, at in zip(steady, joints, strict=True)}
        yield Guess("landmarks", Markers.certain(named), rotation=turn.T)
