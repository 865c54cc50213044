"""Colours in USDZ and VRML files, whose decoders run in a process of their own."""

import zipfile

import numpy as np
import pytest

from tests.support.scan_files import zipped
from tests.support.textured_square import (
    CORNERS,
    PIXELS,
    assert_painted,
    middles,
    png,
    scan_of,
)


def usdz(mesh, **members):
    """The square is mirrored, and has two triangles."""
    text = f"""#usda 1.0
    def Mesh "square" (prepend apiSchemas = ["MaterialBindingAPI"]) {{
        float3 xformOp:scale = (-1, 1, 1)
        uniform token[] xformOpOrder = ["xformOp:scale"]
        point3f[] points = {list(map(tuple, CORNERS))}
        int[] faceVertexCounts = [3, 3]
        int[] faceVertexIndices = [0, 1, 2, 0, 2, 3]
        {mesh}
    }}
    def Material "skin" {{
        string inputs:set = "map"
        token outputs:surface.connect = </skin/surface.outputs:surface>
        def Shader "surface" {{
            uniform token info:id = "UsdPreviewSurface"
            color3f inputs:diffuseColor.connect = </skin/image.outputs:rgb>
            token outputs:surface
        }}
        def Shader "image" {{
            uniform token info:id = "UsdUVTexture"
            asset inputs:file = @./0/skin.png@
            token inputs:wrapS = "mirror"
            float2 inputs:st.connect = </skin/shift.outputs:result>
            float3 outputs:rgb
        }}
        def Shader "shift" {{
            uniform token info:id = "UsdTransform2d"
            float2 inputs:in.connect = </skin/reader.outputs:result>
            float2 inputs:scale = (0.5, 1)
            float2 inputs:translation = (1, 0)
            float2 outputs:result
        }}
        def Shader "reader" {{
            uniform token info:id = "UsdPrimvarReader_float2"
            string inputs:varname.connect = </skin.inputs:set>
            float2 outputs:result
        }}
    }}
    """
    pytest.importorskip("pxr")
    return {"a.usdz": zipped({"scan.usda": text} | members, zipfile.ZIP_STORED)}


USD_UV = """texCoord2f[] primvars:map = [(0, 1), (2, 1), (2, 0), (0, 0)] (
        interpolation = "faceVarying"
    )
    int[] primvars:map:indices = [3, 2, 1, 3, 1, 0]
"""


USD_SUBSET = """def GeomSubset "half" (prepend apiSchemas = ["MaterialBindingAPI"]) {
    uniform token familyName = "materialBind"
    int[] indices = [1]
    rel material:binding = </skin>
}"""


def test_usdz_keeps_its_texture(tmp_path):
    files = usdz(USD_UV + "rel material:binding = </skin>", **{"0/skin.png": png()})
    assert_painted(scan_of(tmp_path, files), PIXELS[:, ::-1])


def test_usdz_may_texture_some_faces(tmp_path):
    scan = scan_of(tmp_path, usdz(USD_UV + USD_SUBSET, **{"0/skin.png": png()}))
    np.testing.assert_array_equal(middles(scan), [[np.nan] * 3, PIXELS[0, 1]])


def test_usdz_has_colours_by_corner_and_tells_of_an_unused_image(tmp_path):
    paint = "[(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, 0), (0, 0, 0), (1, 1, 1)]"
    mesh = f'color3f[] primvars:displayColor = {paint} (interpolation = "faceVarying")'
    scan = scan_of(tmp_path, usdz(mesh, **{"0/skin.png": png()}))
    assert scan.colours.tolist() == [[255, 0, 0], [0, 255, 0], [0, 0, 188], [255, 255, 255]]
    assert scan.notes[0].startswith("its texture is left out: none of its images")


def test_vrml_keeps_its_colours(tmp_path):
    pytest.importorskip("pymeshlab")
    shape = "coord Coordinate { point [0 0 0, 1 0 0, 0 1 0] } coordIndex [0 1 2 -1]"
    shape += " color Color { color [1 0 0, 0 1 0, 0 0 1] }"
    text = f"#VRML V2.0 utf8\nShape {{ geometry IndexedFaceSet {{ {shape} }} }}\n"
    np.testing.assert_array_equal(scan_of(tmp_path, {"a.wrl": text}).colours, 255 * np.eye(3))
