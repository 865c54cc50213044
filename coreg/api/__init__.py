"""The public functions, one file for each family. They know no flags or exit statuses."""

from importlib import import_module
from typing import Any

_MODULES = {
    **dict.fromkeys(("Run", "register", "train"), "runs"),
    **dict.fromkeys(("export_model", "pose"), "models"),
    "compare": "comparison",
    "learn": "learning",
    "measure": "measurements",
    "stats": "statistics",
    "synth": "synthetic",
    "transfer": "transfers",
}


def __getattr__(name: str) -> Any:
    """Import each family on first use, so that a command does not wait for the others."""
    if name not in _MODULES:
        raise AttributeError(f"module 'coreg.api' has no attribute '{name}'")
    return getattr(import_module(f"coreg.api.{_MODULES[name]}"), name)
