"""Run inside Blender: import a glTF, and save its mesh as Blender poses it.

    blender -b --python blender_import.py -- FILE OUTPUT.npz FRAME_RATE FRAME...

Without frames, it also writes the character again, as OUTPUT.glb and OUTPUT.fbx.
"""

import sys
from pathlib import Path

import bpy
import numpy as np

if "bool" not in vars(np):  # Blender 3.4's importer uses a name that NumPy 1.24 lacks
    vars(np)["bool"] = bool

source, output, rate, *frames = sys.argv[sys.argv.index("--") + 1 :]
bpy.ops.wm.read_factory_settings(use_empty=True)
bpy.context.scene.render.fps = round(float(rate))
bpy.ops.import_scene.gltf(filepath=source)
(body,) = (each for each in bpy.data.objects if each.type == "MESH" and each.modifiers)


def y_up_vertices(mesh: bpy.types.Mesh) -> np.ndarray:
    return np.array([body.matrix_world @ vertex.co for vertex in mesh.vertices])[:, [0, 2, 1]] * [
        1,
        1,
        -1,
    ]


posed = []
for frame in frames:
    bpy.context.scene.frame_set(int(frame))
    posed.append(y_up_vertices(body.evaluated_get(bpy.context.evaluated_depsgraph_get()).data))
keys = body.data.shape_keys
np.savez(
    output,
    rest=y_up_vertices(body.data),
    posed=posed,
    morphs=[key.name for key in keys.key_blocks] if keys else [],
    bones=[bone.name for bone in body.parent.data.bones],
    textures=[
        node.image.size[0]
        for node in body.active_material.node_tree.nodes
        if node.type == "TEX_IMAGE" and node.outputs["Color"].links
    ],
    uv_layers=len(body.data.uv_layers),
)
if not frames:
    bpy.ops.export_scene.gltf(filepath=str(Path(output).with_suffix(".glb")))
    bpy.ops.export_scene.fbx(filepath=str(Path(output).with_suffix(".fbx")), object_types={"MESH"})
