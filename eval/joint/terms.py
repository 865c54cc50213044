"""The joint mode from the bare template with a term left out (supplement, Fig. 9)."""

import shutil
from collections import deque
from collections.abc import Iterator

import numpy as np
from PIL import Image

from coreg.geometry.render import Camera, render_mesh
from coreg.geometry.symmetry import POINT_SIGNS
from coreg.joint.state import State
from coreg.linalg.backend import HostArray
from coreg.training.joint import JointLoop
from eval.bench import Bench, table
from eval.joint.runs import few_cases, posed_surfaces, score_meshes
from eval.variants import variant

LEFT_OUT = {
    "nothing": (),
    "2D-joint, 2D-surf": ("joints_2d", "surface_2d"),
    "mean": ("mean",),
    "bshape": ("shapes",),
    "pshape": ("correctives",),
    "symm, symm-skel": ("symmetry", "skeleton_symmetry"),
    "joint": ("skeleton",),
    "weights, convex": ("weights", "convex"),
    "shape": ("shape",),
    "pose": ("pose",),
    "ground": ("ground",),
}


def _defects_mm(loop: JointLoop, state: State, meshes: list[HostArray]) -> list[str]:
    """Return the asymmetry, joint displacement and depth below ground, which terms penalise."""
    model, start = state.model, loop.optimiser.priors.start
    template, count = model.cage.template, len(model.weights)
    rests = [model.cage.grid.on(model.shaped(betas)[0]) for betas in state.betas]
    asymmetry = [
        np.linalg.norm(each - each[template.mirror] * POINT_SIGNS, axis=1) for each in rests
    ]
    joints = np.linalg.norm((model.basis - start.basis)[0, count:], axis=1)
    planes = [scan.ground for batch in loop.optimiser.batches for scan in batch.scans]
    depths = [max(p[3] - (mesh @ p[:3]).min(), 0) for p, mesh in zip(planes, meshes, strict=True)]
    millimetres = np.mean(asymmetry, axis=0) @ template.surface.mass, joints.mean(), np.mean(depths)
    return [f"{1000 * each:.1f}" for each in millimetres]


def run(bench: Bench) -> Iterator[str]:
    folder, rows, views = bench.work / "terms", [], []
    cases = few_cases(bench)
    base = bench.run("joint_bare", "train", cases, "--mode=joint", "--bare", "--init=keypoints")
    scans, (_, up, front) = {case.name: (case.name, case.subject) for case in cases}, np.eye(3)
    for label, terms in LEFT_OUT.items():
        config = {"joint": {"terms": dict.fromkeys(terms, 0)}}
        training = variant(base, folder, config, scans, mode="joint")
        loop = JointLoop(training)
        (state,) = deque(loop.iterations(), maxlen=1)
        meshes = list(posed_surfaces(loop, state))
        result = score_meshes(bench, training, meshes)
        errors = (f"{result[k]:.2f}" for k in ("intra_cm", "inter_cm", "fit_mm", "folded_percent"))
        rows.append([label, *errors, *_defects_mm(loop, state, meshes)])
        template, rest = state.model.cage.template, state.model.shaped(state.betas[0])[0]
        camera = Camera.framing(template.vertices, front, up, (300, 440), margin=1.3)
        bodies, clay = (state.model.cage.grid.on(rest), meshes[3]), np.full(meshes[0].shape, 0.8)
        views.append(np.vstack([render_mesh(b, template.faces, clay, [camera]) for b in bodies]))
    shutil.rmtree(folder)
    Image.fromarray((255 * np.hstack(views)).astype(np.uint8)).save(bench.work / "terms.png")
    header = ["left out", "intra cm", "inter cm", "fit mm", "folded %"]
    yield table([*header, "asymmetry mm", "joints moved mm", "under ground mm"], rows)
