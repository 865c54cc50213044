"""Colour as evidence of where skin lies."""

from dataclasses import replace

import numpy as np
import pytest

from coreg.alternating.albedo import Albedo, ColourTerm, band_colours
from coreg.alternating.appearance import SlideProblem, solve_appearance
from coreg.alternating.initial import initial_shared
from coreg.alternating.settings import AppearanceSettings
from coreg.appearance.colours import skin_colours
from coreg.geometry.anchors import Anchors
from coreg.geometry.rotations import Similarity, rotation_matrices
from coreg.geometry.surface import vertex_normals
from coreg.io.scans import Scan
from coreg.linalg.backend import to_device, to_host
from tests.support.blocks import as_matrix, bending, joined, over_area, over_faces
from tests.support.skin_patterns import skin
from tests.support.tubes import posed_scans, subject_of

SETTINGS, STILL = AppearanceSettings(), Similarity(1.0, np.eye(3), np.zeros(3))


def lit(colours, vertices, faces, rng):
    """Under a lamp of its own, with a colour cast and noise."""
    light = 0.8 + 0.2 * vertex_normals(vertices, faces) @ rotation_matrices(rng.normal(size=3))[0]
    shown = colours * light[:, None] * rng.normal(1, 0.05, 3) + rng.normal(0, 2, colours.shape)
    return shown.clip(0, 255).astype(np.uint8)


def slid(model, paints, rng, shift=0.012):
    """Slide two posed scans whose registrations lie 2 * `shift` apart along the tube.

    Returns their mean distance in mm before and after, and the registrations.
    """
    template, faces, everywhere = model.template, model.faces, np.ones(len(model.mean), bool)
    shared, subject = initial_shared(model), subject_of(model, model.mean)
    truths, scans, colours = posed_scans(model, 2, rng, spread=0.1), [], []
    along = shift * np.cos(2.5 * model.mean[:, :1]).clip(0) * [1, 0, 0]
    for truth, paint, sign in zip(truths, paints, (1, -1), strict=True):
        places = Anchors.closest(model.mean + sign * along, model.mean, faces)
        scans.append(replace(truth, vertices=places.on(truth.vertices)))
        scan = Scan(truth.vertices, faces, colours=lit(paint, truth.vertices, faces, rng))
        colours.append(skin_colours(scan, STILL, template, scans[-1].vertices, everywhere))

    def apart():
        pairs = zip(scans, truths, strict=True)
        a, b = (Anchors.closest(s.vertices, t.vertices, faces).on(model.mean) for s, t in pairs)
        return 1000 * template.surface.mass @ np.linalg.norm(a - b, axis=1)

    before = apart()
    for _ in range(4):
        seen = [band_colours(template, c, s.vertices) for c, s in zip(colours, scans, strict=True)]
        albedo = Albedo.of(template, seen)
        for n, look in enumerate(seen):
            solved = solve_appearance(shared, subject, scans[n], albedo.colour_term(look), SETTINGS)
            assert solved.after <= solved.before
            scans[n] = solved.value
    return before, apart(), scans


def test_a_known_slide_is_recovered_whatever_the_light(fine, rng):
    before, after, scans = slid(fine, [skin(fine.mean, 1)] * 2, rng, shift=0.006)
    assert before > 7 and after < 1.5
    assert np.median(scans[0].held) > 0.9


@pytest.mark.parametrize("kind", ["another person's", "random", "plain"])
def test_colours_that_disagree_or_say_nothing_move_nothing(fine, rng, kind):
    paints = {
        "another person's": [skin(fine.mean, seed) for seed in (1, 2)],
        "random": rng.uniform(0, 255, (2, *fine.mean.shape)),
        "plain": np.full((2, *fine.mean.shape), 150),
    }
    before, after, scans = slid(fine, paints[kind], rng)
    assert after == before and scans[0].held is None


def test_trust_fades_where_the_clothes_differ(fine, rng):
    own, changed = skin(fine.mean, 1), fine.mean[:, 0] > 0.25
    other = np.where(changed[:, None], skin(fine.mean, 2), own)
    held = slid(fine, [own, other], rng, shift=0.002)[2][0].held
    assert held[fine.mean[:, 0] < 0.1].mean() > 0.9 and held[fine.mean[:, 0] > 0.35].mean() < 0.5


def test_only_bare_skin_with_more_than_one_colour_is_kept(fine):
    def kept(colours, bare, faces=fine.faces):
        scan = Scan(fine.mean, faces, colours=colours.astype(np.uint8))
        return skin_colours(scan, STILL, fine.template, fine.mean, bare)

    left, paint = fine.mean[:, 0] > 0, skin(fine.mean, 1, width=0.1)
    assert kept(0 * paint + 90, left) is None and kept(paint, left & ~left) is None
    for found in (kept(paint, left), kept(paint, left, fine.faces[:0])):
        assert found.points[:, 0].min() > -0.02
        assert np.abs(found.values - skin(found.points, 1, width=0.1)).mean() < 1


@pytest.fixture
def problem(tube, rng):
    """A slide, and its residuals written out."""
    surface, shape = tube.template.surface, tube.mean.shape
    slopes, misses = 0.1 * rng.normal(size=(*shape, 3)), 0.001 * rng.normal(size=shape)
    pulls = np.einsum("vac,vc->va", slopes, misses)
    evidence = ColourTerm(slopes @ slopes.mT, pulls, np.ones(len(pulls)), (misses**2).sum())
    old = rng.normal(0, 0.005, shape)

    def residuals(x):
        slide = x.reshape(shape)
        return joined(
            np.einsum("vac,va->vc", slopes, slide) - misses,
            SETTINGS.stretch * over_faces(surface, surface.jacobians(old + slide)),
            SETTINGS.coupling**0.5 * over_area(surface, old + slide),
            SETTINGS.bend**2 * bending(surface, slide),
        )

    return SlideProblem(surface, evidence, old, SETTINGS), residuals


@pytest.mark.usefixtures("solver")
def test_the_slide_matches_a_dense_solve(problem):
    slide, residuals = problem
    matrix, offset = as_matrix(residuals, slide.slid.size)
    found = slide.solve(tolerance=1e-10, max_steps=2000).value
    np.testing.assert_allclose(found.ravel(), np.linalg.lstsq(matrix, -offset)[0], atol=1e-8)
    assert slide.energy(found) == pytest.approx((residuals(found) ** 2).sum())


def test_the_slide_on_a_gpu(gpu, problem):
    slide = problem[0]
    found = replace(slide, slid=to_device(slide.slid, "cuda")).solve().value
    np.testing.assert_allclose(to_host(found), slide.solve().value, atol=1e-9)
