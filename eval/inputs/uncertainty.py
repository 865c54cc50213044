"""How well a vertex's `uncertainty` foretells its slide.

The slide is its distance from the place on the true skin that it has in most of a person's poses.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
from scipy.stats import spearmanr

from coreg.eval.correspondence import Case
from coreg.geometry.anchors import Anchors
from coreg.linalg.backend import HostArray
from coreg.runs.finished import Source
from eval.bench import Bench, table


def slides(registrations: Sequence[HostArray], cases: Sequence[Case]) -> HostArray:
    """Return (poses, V), for the registrations (V, 3) of one person."""
    truths = [case.truth() for case in cases]
    pairs = zip(registrations, truths, strict=True)
    places = [Anchors.closest(mesh, truth.vertices, truth.faces) for mesh, truth in pairs]
    on_first = np.array([each.on(truths[0].vertices) for each in places])
    typical = np.linalg.norm(on_first[:, None] - on_first, axis=3).sum(axis=1).argmin(axis=0)
    rows = np.arange(len(typical))
    true = [np.array([each.on(x.vertices) for each in places])[typical, rows] for x in truths]
    return np.linalg.norm(np.array(registrations) - true, axis=2)


def run(bench: Bench) -> Iterator[str]:
    source = Source.open(bench.run("starter", "register", bench.cases).path)
    found, expected = list[HostArray](), list[HostArray | None]()
    for cases in (list(group) for _, group in groupby(bench.cases, lambda case: case.subject)):
        scans = [source.scan(case.name, bare=True) for case in cases]
        found.extend(slides([scan.vertices for scan in scans], cases))
        expected.extend(scan.uncertainty for scan in scans)
    template, rows = source.model.template, []
    exposed = np.unique(template.faces[template.exposed])
    for label, vertices in (("all", np.arange(len(template.vertices))), ("exposed", exposed)):
        both = 1000 * np.array([expected, found])[:, :, vertices].reshape(2, -1)
        rows.append([label, f"{spearmanr(*both)[0]:.2f}", *(f"{x:.1f}" for x in both.mean(axis=1))])
    yield table(["vertices", "rank correlation", "mean `uncertainty`, mm", "mean slide, mm"], rows)
