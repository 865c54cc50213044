"""The checkpoint from which training resumes."""

import re
import shutil
import uuid
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from coreg.errors import InputError
from coreg.runs.folder import RunFolder, read_versioned, write_versioned

_LAYER = re.compile("[0-9a-f]{12}")


@dataclass(frozen=True)
class Checkpoint:
    """Training's files, as a stack of folders in which a later file hides an earlier one.

    A step writes into a fresh folder, and one atomic write of the manifest puts it on the stack.
    So a step is saved completely or not at all, and a path always holds the same content.
    """

    manifest: Path
    layers: tuple[str, ...] = ()
    draft: str = field(default_factory=lambda: uuid.uuid4().hex[:12])

    @classmethod
    def open(cls, run: RunFolder) -> tuple["Checkpoint", dict[str, Any]]:
        """Return the checkpoint, and the `content` of its last commit."""
        if not run.manifest.exists():
            return cls(run.manifest), {"history": []}
        content = read_versioned(run.manifest)
        layers = tuple(content.pop("layers", ["?"]))
        if not all(_LAYER.fullmatch(str(layer)) for layer in layers):
            raise InputError(f"{run.manifest}: its list of layers is damaged")
        if not isinstance(content.get("history"), list):
            raise InputError(f"{run.manifest}: its history is damaged")
        return cls(run.manifest, layers), content

    @property
    def root(self) -> Path:
        return self.manifest.parent

    def current(self, name: str) -> Path:
        paths = (self.root / layer / name for layer in reversed(self.layers))
        return next((path for path in paths if path.exists()), self.root / name)

    def next(self, name: str) -> Path:
        return self.root / self.draft / name

    def folders(self) -> list[Path]:
        """Return the layers on disk, including uncommitted ones that a killed run left."""
        return [path for path in self.root.glob("*") if _LAYER.fullmatch(path.name)]

    def commit(self, content: dict[str, Any], dropped: Collection[str] = ()) -> "Checkpoint":
        """Commit the files written to `next`. Delete the files that they hide, and `dropped`."""
        layers: list[str] = []
        seen = set(dropped)
        hidden: list[Path] = []
        for layer in (self.draft, *reversed(self.layers)):
            names = {path.name for path in (self.root / layer).glob("*.npz")}
            if names - seen:
                layers.insert(0, layer)
                hidden += [self.root / layer / name for name in names & seen]
            seen |= names
        write_versioned(self.manifest, {"layers": layers, **content})
        for path in hidden:
            path.unlink()
        for path in self.folders():
            if path.name not in layers:
                shutil.rmtree(path, ignore_errors=True)  # a killed run's worker may still write
        return Checkpoint(self.manifest, tuple(layers))
