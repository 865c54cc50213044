"""Check the arguments of a public function against its annotations."""

import inspect
import os
from collections.abc import Callable
from functools import wraps
from types import NoneType, UnionType
from typing import Any, ParamSpec, TypeVar, Union, get_args, get_origin

import numpy as np
from numpy.typing import ArrayLike

from coreg.errors import InputError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_ALSO_ACCEPTED: dict[type, tuple[type, ...]] = {float: (int,), bool: (int, NoneType)}
_TYPE_DESCRIPTIONS = {
    "str": "text",
    "PathLike": "a path",
    "int": "an integer",
    "float": "a number",
    "bool": "True or False",
    "Iterable": "a list of paths",
    "Mapping": "a dictionary",
    "NoneType": "None",
}


def checked(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make a function convert NumPy scalars to Python's, and raise `InputError` for wrong types.

    Arrays are left to the function, which knows their shapes.
    """
    signature = inspect.signature(function)

    @wraps(function)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        bound = signature.bind(*arguments, **keywords)
        for name, value in bound.arguments.items():
            annotation = signature.parameters[name].annotation
            if annotation not in (ArrayLike, ArrayLike | None):
                bound.arguments[name] = check_argument(name, value, annotation)
        return function(*bound.args, **bound.kwargs)

    return call


def check_argument(name: str, value: Any, annotation: Any) -> Any:
    """Return `value` as one of the annotated types."""
    is_union = get_origin(annotation) in (Union, UnionType)
    options = get_args(annotation) if is_union else [annotation]
    kinds = [get_origin(option) or option for option in options]
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str | os.PathLike) and "\0" in str(value):
        raise InputError(f"{name} must not hold a null character")
    if any(isinstance(value, (kind, *_ALSO_ACCEPTED.get(kind, ()))) for kind in kinds):
        return value
    if isinstance(value, float) and int in kinds and value.is_integer():
        return int(value)
    if isinstance(value, os.PathLike) and str in kinds:
        return os.fspath(value)
    names = [kind.__name__ for kind in kinds if not (kind is str and os.PathLike in kinds)]
    expected = " or ".join(_TYPE_DESCRIPTIONS.get(word, f"a {word}") for word in names)
    raise InputError(f"{name} must be {expected}, not {type(value).__name__}")
