"""`coreg.transfer`."""

from pathlib import Path

import numpy as np

from coreg.api.arguments import PathLike, output_file
from coreg.api.checking import checked
from coreg.errors import InputError
from coreg.export.leftovers import replace_results
from coreg.export.transfer import Topology, carried, colours_at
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
        return _in_topology(opened, Path(mesh), Path(output), outputs)
    if mesh is not None or source is None or target is None:
        raise InputError("give either --mesh, or --from and --to")
    start, end = (opened.scan(str(each)).vertices for each in (source, target))
    if points is None:
        outputs.check(path := output_file(output, (".ply",)))
        if missing := [each for each in (source, target) if not Path(each).is_file()]:
            raise InputError(f"{missing[0]}: colours need the scan's file; or give --points")
        coloured, plain = read_scan(Path(source), textured=True), read_scan(Path(target))
        if not coloured.coloured:
            raise InputError("; ".join([f"{source}: has no colours", *coloured.notes]))
        colours = colours_at(carried(plain.vertices, end, start, opened.model), coloured)
        write_ply(path, plain.vertices, plain.faces, plain.synthetic, colours)
        return [path]
    outputs.check(path := output_file(output, (".csv", ".json")))
    if may_be_scan(Path(points)):
        named = [(f"point_{n}", each) for n, each in enumerate(read_scan(Path(points)).vertices)]
    else:
        named = read_points(Path(points))
    given = np.array([position for _, position in named])
    gaps = np.linalg.norm(carried(given, start, start, opened.model) - given, axis=1)
    if np.nanmedian(gaps) > 0.1 * np.ptp(start, axis=0).max():
        raise InputError(f"{points}: does not lie on '{source}'; use that scan's frame and unit")
    moved = zip(named, carried(given, start, end, opened.model).tolist(), strict=True)
    rows = [(name, place) for (name, _), place in moved if np.isfinite(place).all()]
    if path.suffix.lower() == ".json":
        write_json(path, dict(rows))
    else:
        write_table(path, ("name", "x", "y", "z"), ([name, *place] for name, place in rows))
    return [path]


def _in_topology(opened: Source, mesh: Path, folder: Path, outputs: Outputs) -> list[Path]:
    """Write every registration in the topology of `mesh`, and return the meshes."""
    outputs.check(folder)
    model, saved = opened.model, folder / "topology.npz"
    coloured = {name: opened.scan(name).colours is not None for name in opened.fitted}
    topology = Topology.of(mesh, model)
    files = {name: topology.files(folder, name, coloured[name]) for name in coloured}
    outputs.check(*(file for own in files.values() for file in own))
    if not is_same_file(mesh, saved):
        outputs.check(saved)
        topology.save(saved, model)
    for name, own in files.items():
        topology.write(own[0], model, opened.scan(name).vertices, opened.paint(name))
    replace_results(folder, "transfer", [file for own in files.values() for file in own], outputs)
    return [own[0] for own in files.values()]
