"""`coreg.transfer`."""

from pathlib import Path

import numpy as np

from coreg.api.arguments import PathLike, output_file
from coreg.api.checking import checked
from coreg.archive import write_archive
from coreg.errors import InputError
from coreg.export.dense_map import MappedScan, dense_map
from coreg.export.leftovers import replace_results
from coreg.export.transfer import Topology, colours_at, transfer_points
from coreg.io.landmarks import read_points
from coreg.io.scans import may_be_scan, read_scan, write_ply
from coreg.io.text import write_json, write_table
from coreg.runs.finished import Source
from coreg.runs.outputs import Outputs, is_same_file


@checked
def transfer(
    run: PathLike,
    output: PathLike,
    *,
    mesh: PathLike | None = None,
    source: PathLike | None = None,
    target: PathLike | None = None,
    points: PathLike | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Do what `coreg transfer` does, and return the files. `source` is --from, `target` --to."""
    opened = Source.open(run)
    opened.require_run()
    outputs = Outputs([run, mesh, source, target, points], overwrite)
    if mesh is not None and source is None and target is None and points is None:
        return _write_in_topology(opened, Path(mesh), Path(output), outputs)
    is_map = points is None and Path(output).suffix.lower() == ".npz"
    if mesh is not None or source is None or (target is None and not is_map):
        raise InputError("give either --mesh, or --from and --to, or --from and -o MAP.npz")
    if is_map:
        outputs.check(path := output_file(output, (".npz",)))
        scans = [MappedScan.read(opened, Path(x)) for x in (source, target) if x is not None]
        write_archive(path, "dense map", dense_map(*scans), compress=True)
        return [path]
    assert target is not None
    start, end = (opened.scan(str(scan)).vertices for scan in (source, target))
    if points is None:
        outputs.check(path := output_file(output, (".ply", ".npz")))
        if missing := [scan for scan in (source, target) if not Path(scan).is_file()]:
            raise InputError(f"{missing[0]}: colours need the scan's file; or give --points")
        coloured, receiver = read_scan(Path(source), textured=True), read_scan(Path(target))
        if not coloured.coloured:
            raise InputError("; ".join([f"{source}: has no colours", *coloured.notes]))
        colours = colours_at(transfer_points(receiver.vertices, end, start, opened.model), coloured)
        write_ply(path, receiver.vertices, receiver.faces, receiver.synthetic, colours)
        return [path]
    outputs.check(path := output_file(output, (".csv", ".json")))
    if may_be_scan(Path(points)):
        named = [(f"point_{n}", xyz) for n, xyz in enumerate(read_scan(Path(points)).vertices)]
    else:
        named = read_points(Path(points))
    given = np.array([position for _, position in named])
    distances = np.linalg.norm(transfer_points(given, start, start, opened.model) - given, axis=1)
    if np.nanmedian(distances) > 0.1 * np.ptp(start, axis=0).max():
        raise InputError(f"{points}: does not lie on '{source}'; use that scan's frame and unit")
    moved = zip(named, transfer_points(given, start, end, opened.model).tolist(), strict=True)
    rows = [(name, point) for (name, _), point in moved if np.isfinite(point).all()]
    if path.suffix.lower() == ".json":
        write_json(path, dict(rows))
    else:
        write_table(path, ("name", "x", "y", "z"), ([name, *point] for name, point in rows))
    return [path]


def _write_in_topology(opened: Source, mesh: Path, folder: Path, outputs: Outputs) -> list[Path]:
    """Write every registration in the topology of `mesh`, and return the meshes."""
    outputs.check(folder)
    model, saved = opened.model, folder / "topology.npz"
    coloured = {name: opened.scan(name).colours is not None for name in opened.fitted}
    topology = Topology.of(mesh, model)
    files = {name: topology.files(folder, name, coloured[name]) for name in coloured}
    outputs.check(*(file for paths in files.values() for file in paths))
    if not is_same_file(mesh, saved):
        outputs.check(saved)
        topology.save(saved, model)
    for name, paths in files.items():
        topology.write(paths[0], model, opened.scan(name).vertices, opened.paint(name))
    replace_results(folder, "transfer", [f for paths in files.values() for f in paths], outputs)
    return [paths[0] for paths in files.values()]
