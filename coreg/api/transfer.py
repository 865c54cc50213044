"""`coreg.transfer`."""

from pathlib import Path

import numpy as np

from coreg.api.arguments import PathLike, new_path
from coreg.errors import InputError
from coreg.export.transfer import Topology, carried, colours_at
from coreg.io.landmarks import read_points
from coreg.io.scans import may_be_scan, read_scan, write_ply
from coreg.io.text import write_json, write_table
from coreg.registration.source import Source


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
    if mesh is not None and source is None and target is None and points is None:
        folder, model = new_path(output, overwrite), opened.model
        topology = Topology.of(Path(mesh), model)
        topology.save(folder / "topology.npz", model)
        return [
            topology.write(folder, name, model, opened.scan(name).vertices, opened.paint(name))
            for name in opened.fitted
        ]
    if mesh is not None or source is None or target is None:
        raise InputError("give either --mesh, or --from and --to")
    start, end = (opened.scan(str(each)).vertices for each in (source, target))
    if points is None:
        path = new_path(output, overwrite, (".ply",))
        if missing := [each for each in (source, target) if not Path(each).is_file()]:
            raise InputError(f"{missing[0]}: colours need the scan's file; or give --points")
        coloured, plain = read_scan(Path(source), textured=True), read_scan(Path(target))
        if not coloured.coloured:
            raise InputError("; ".join([f"{source}: has no colours", *coloured.notes]))
        colours = colours_at(carried(plain.vertices, end, start, opened.model), coloured)
        write_ply(path, plain.vertices, plain.faces, plain.synthetic, colours)
        return [path]
    path = new_path(output, overwrite, (".csv", ".json"))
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
