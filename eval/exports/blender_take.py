"""Run inside Blender: play a take's three files, and save where their joints and vertices go.

    blender -b --python blender_take.py -- STEM FRAME_RATE FRAMES

It reads STEM.bvh, STEM.glb, and STEM.obj with STEM.pc2, and writes STEM_blender.npz with Y up.
"""

import sys

import bpy
import numpy as np

if "bool" not in vars(np):  # Blender 3.4's importer uses a name that NumPy 1.24 lacks
    vars(np)["bool"] = bool

stem, rate, count = sys.argv[sys.argv.index("--") + 1 :]
bpy.ops.wm.read_factory_settings(use_empty=True)
bpy.context.scene.render.fps = round(float(rate))
bpy.ops.import_scene.gltf(filepath=f"{stem}.glb")
(from_gltf,) = (each for each in bpy.data.objects if each.type == "ARMATURE")
# Its BVH importer opens files in a mode that Python 3.11 lacks.
importer = __import__("io_anim_bvh.import_bvh", fromlist=["load"])
vars(importer)["open"] = lambda path, mode: __import__("io").open(path, mode.replace("U", ""))
bpy.ops.import_anim.bvh(filepath=f"{stem}.bvh")
from_bvh = bpy.context.object
bpy.ops.wm.obj_import(filepath=f"{stem}.obj")
cached = bpy.context.selected_objects[0]
modifier = cached.modifiers.new("take", "MESH_CACHE")
modifier.cache_format, modifier.filepath = "PC2", f"{stem}.pc2"

names = sorted(bone.name for bone in from_bvh.pose.bones)
found: dict[str, list[list[object]]] = {"gltf": [], "bvh": [], "cache": []}
for frame in range(int(count)):
    for key, rig, first in (("bvh", from_bvh, 1), ("gltf", from_gltf, 0)):
        bpy.context.scene.frame_set(first + frame)
        found[key].append([rig.matrix_world @ rig.pose.bones[name].head for name in names])
    mesh = cached.evaluated_get(bpy.context.evaluated_depsgraph_get()).data
    found["cache"].append([cached.matrix_world @ vertex.co for vertex in mesh.vertices])
y_up = {key: np.array(each)[:, :, [0, 2, 1]] * [1, 1, -1] for key, each in found.items()}
np.savez(f"{stem}_blender.npz", names=names, **y_up)
