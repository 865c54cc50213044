"""The 68 landmarks of iBUG's 300-W layout on the starter's face, model-labelled from renders.

They are numbered from 0, as in dlib. Those of the outline are fixed to the skin, where a frontal
view has its silhouette.
"""

import numpy as np

from coreg.body.model import BodyModel
from coreg.geometry.anchors import Anchors
from coreg.geometry.symmetry import POINT_SIGNS

COUNT, OUTLINE = 68, 17
"""The first 17 run along the outline, from the person's right ear to the left one."""

# Millimetres on the starter's mean. The keys are a landmark's number and its mirror image's.
_LEFT_AND_MIDDLE = {
    # Outline
    (16, 0): (68, 679, 59),
    (15, 1): (67, 660, 58),
    (14, 2): (64.5, 641, 60),
    (13, 3): (60.5, 622, 64),
    (12, 4): (54.5, 604, 72),
    (11, 5): (44, 589, 85),
    (10, 6): (31, 579, 100),
    (9, 7): (16, 573.5, 113),
    (8, 8): (0, 572, 119),
    # Brow
    (22, 21): (10, 695, 133),
    (23, 20): (21, 699, 133),
    (24, 19): (32, 700.5, 131),
    (25, 18): (43, 699, 125),
    (26, 17): (52, 692, 113),
    # Nose
    (27, 27): (0, 683, 133),
    (28, 28): (0, 672, 136.5),
    (29, 29): (0, 660.5, 143),
    (30, 30): (0, 649, 149.5),
    (33, 33): (0, 636.8, 140.3),
    (34, 32): (6.6, 638.4, 138.2),
    (35, 31): (12.8, 640.3, 134.1),
    # Eye
    (42, 39): (16.6, 680.2, 121.9),
    (43, 38): (25.6, 686.2, 125.6),
    (44, 37): (36.5, 685.9, 124.4),
    (45, 36): (42.7, 682.4, 117.7),
    (46, 41): (35.5, 678.3, 122.6),
    (47, 40): (26.3, 677.8, 123.9),
    # Lips, outside
    (51, 51): (0, 622.5, 142.9),
    (52, 50): (5.8, 623.2, 142),
    (53, 49): (15, 620.7, 137.3),
    (54, 48): (23.6, 614.4, 128.5),
    (55, 59): (15.5, 607.3, 133.5),
    (56, 58): (6.6, 604.4, 136.9),
    (57, 57): (0, 604, 137.8),
    # Lips, inside
    (62, 62): (0, 615.7, 135.5),
    (63, 61): (6.5, 616.1, 134.7),
    (64, 60): (20.5, 615.8, 130.2),
    (65, 67): (6.5, 614.6, 135.6),
    (66, 66): (0, 614.4, 136.5),
}


def face_landmarks(starter: BodyModel) -> Anchors:
    places = np.zeros((COUNT, 3))
    for (left, right), place in _LEFT_AND_MIDDLE.items():
        places[left], places[right] = place, place * POINT_SIGNS
    return Anchors.closest(places / 1000, starter.mean, starter.faces)
