"""The initial guesses for a scan's fit, in the order in which they are tried."""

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

_MAX_PER_SOURCE = 4
_MIN_LANDMARKS = 20  # for a guess from landmarks alone: fewer may not cover every limb
_MIN_NAMES = 8  # of a detector's joints and landmarks that a template must have


def known_names(model: BodyModel) -> tuple[str, ...]:
    return (*model.joint_names, *model.template.landmark_names)


def uses_keypoints(model: BodyModel) -> bool:
    """Return whether the template has the joints and landmarks that the detector finds."""
    return len(set(known_names(model)).intersection(KEYPOINT_NAMES)) >= _MIN_NAMES


def uses_network(model: BodyModel) -> bool:
    """Return whether the template has the joints and landmarks that the start network finds."""
    return network_knows_names(known_names(model))


def network_knows_names(names: tuple[str, ...]) -> bool:
    return len(set(names).intersection(shipped_network()[1])) >= _MIN_NAMES


def prepare_guesses(model: BodyModel, options: Options) -> None:
    """Download and check the networks that the initial guesses will need."""
    if options.clothed == "yes" and not uses_network(model):
        raise InputError("--clothed yes needs a template with the human joints")
    if options.init == "keypoints" and uses_keypoints(model):
        detector_file()
    if options.network is not None:
        trained = load_autoencoder(options.network).joint_names
        if missing := set(model.joint_names).difference(trained):
            raise InputError(f"{options.network}: was trained for a rig with no '{min(missing)}'")


def guesses(
    model: BodyModel,
    cloud: Cloud,
    landmarks: Markers,
    options: Options,
    joints: Markers | None = None,
) -> Iterator[Guess]:
    """Yield initial guesses lazily, so that later ones cost nothing if an early one fits well.

    `joints` are the user's rough keypoints.
    """
    human, auto = uses_network(model), options.init == "auto"
    sources: list[Iterator[Guess]] = []
    if auto and len(landmarks) >= (_MIN_LANDMARKS if human else 3):
        sources.append(iter([Guess("landmarks", Markers.certain({}))]))
    if auto and joints is not None and len(joints) >= (_MIN_NAMES if human else 3):
        sources.append(iter([Guess("landmarks", joints)]))
    if options.init != "keypoints" and options.network is not None:
        sources.append(load_autoencoder(options.network).guesses(cloud))
    if options.init != "keypoints" and human:
        sources.append(network_guesses(cloud, options.up_vector))
    if options.init == "keypoints" and uses_keypoints(model):
        candidates = keypoint_candidates(cloud, options.up_vector)
        sources.append(Guess("keypoints", markers) for markers in candidates)
    if auto and not human and len(landmarks) >= 3:
        sources.append(_guesses_from_axes(model, cloud, landmarks))
    if not sources:
        raise InputError(
            "this template is not the human one, so it needs --init auto and three or more "
            "landmarks, or a --network from `coreg learn`"
        )
    found = (guess for source in sources for guess in islice(source, _MAX_PER_SOURCE))
    for guess in islice(found, 1 if options.init == "network" else None):
        yield replace(guess, markers=guess.markers.among(known_names(model)))


def _guesses_from_axes(model: BodyModel, cloud: Cloud, landmarks: Markers) -> Iterator[Guess]:
    """Yield guesses from the scan's principal axes: fingertip landmarks do not locate a palm.

    The scan's area, centre and axes place the joints at the root. The landmarks rank the rotations.
    """
    template, centre = model.template, cloud.points.mean(axis=0)
    samples = template.coarse_samples.on(model.mean)
    indices = list(map(template.landmark_names.index, landmarks.names))
    places = template.landmarks.on(model.mean)[indices]
    rough = nearest_rotations((landmarks.positions - centre).T @ (places - samples.mean(axis=0)))
    rotations = principal_axes(cloud.points).T @ HALF_TURNS @ principal_axes(samples)
    first, *others = sorted(rotations, key=lambda rotation: -(rotation * rough).sum())
    roots = np.flatnonzero(model.parents <= 0)
    root_joints = model.joint_regressor[roots] @ model.mean
    offsets = (root_joints - samples.mean(axis=0)) / template.surface.size
    for rotation in (first, rough, *others):
        joints = centre + cloud.area**0.5 * offsets @ rotation.T
        named = {model.joint_names[joint]: xyz for joint, xyz in zip(roots, joints, strict=True)}
        yield Guess("landmarks", Markers.certain(named), rotation=rotation.T)
