"""Files of versioned, strict JSON: written atomically, and checked field by field when they are read."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import MISSING, fields, is_dataclass
from enum import Enum
from pathlib import Path
from types import UnionType
from typing import Any, TypeAlias, TypeVar, Union, get_args, get_origin, get_type_hints
from uuid import uuid4

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.errors import InputError

VERSION = 1
"""Raise it when an older release could no longer read the files. A new field needs a default instead."""

PathName: TypeAlias = str | os.PathLike[str]
_T = TypeVar("_T")


def _path(given: PathName) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"The path of a file is needed, not {given!r}.")
    return Path(given)


def write_text(path: PathName, text: str) -> None:
    """Replace the file in one step, so that a failure leaves what was there."""
    target = Path(os.path.realpath(_path(path)))
    if target.exists() and not target.is_file():
        raise InputError(f"{path} is not a regular file. Give the name of one.")
    draft = target.parent / f".{uuid4().hex}.tmp"
    try:
        with draft.open("x", encoding="utf-8", errors="backslashreplace", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        os.replace(draft, target)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Check its folder.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def save(path: PathName, kind: type, data: Any) -> None:
    """Write the plain data of an instance of the dataclass `kind`."""
    document = {"format": f"vqep.{kind.__name__}", "version": VERSION, "data": data}
    write_text(path, json.dumps(document, allow_nan=False) + "\n")


def load(path: PathName, kind: type[_T]) -> _T:
    """The instance of the dataclass `kind` that `save` wrote."""
    file, name = _path(path), f"vqep.{kind.__name__}"
    remedy = "Save it again, or restore it from a copy."
    try:
        document = json.loads(file.read_bytes())
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or is not JSON: {error}. {remedy}") from None
    found = document.get("format") if isinstance(document, dict) else None
    if found != name:
        if isinstance(found, str) and found.startswith("vqep."):
            raise InputError(f"{path} holds a {found}, not a {name}. Open it with {found}.load.")
        raise InputError(f"{path} is not a saved {name}. Write one with its save method.")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f"{path} is damaged: its version is {version!r}. {remedy}")
    if version > VERSION:
        raise InputError(
            f"{path} has the newer format version {version}; this release reads {VERSION}. Upgrade vqep."
        )
    try:
        return _restored(kind, document.get("data"), "data")
    except InputError as error:
        raise InputError(f"{path} is damaged: {error}. {remedy}") from None


def _restored(kind: Any, data: Any, place: str) -> Any:
    """The value of this annotated type. NaN was written as null, and infinities as text."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        if type(data) in parts:
            return data
        return _restored(parts[0], data, place)
    if isinstance(kind, type) and is_dataclass(kind) and isinstance(data, dict):
        hints = get_type_hints(kind)
        for field in fields(kind):
            if field.name not in data and field.default is field.default_factory is MISSING:
                raise InputError(f"{place}.{field.name} is missing")
        known = [field.name for field in fields(kind) if field.name in data]
        return kind(**{name: _restored(hints[name], data[name], f"{place}.{name}") for name in known})
    if origin is tuple and isinstance(data, list):
        return tuple(_restored(parts[0], entry, f"{place}[{i}]") for i, entry in enumerate(data))
    if origin in (dict, Mapping) and isinstance(data, dict):
        return {key: _restored(parts[1], entry, f"{place}.{key}") for key, entry in data.items()}
    with suppress(TypeError, ValueError, OverflowError):
        if kind == Array and isinstance(data, list):
            array = np.array(data, dtype=float)
            if array.ndim == 1 + place.endswith(".iterates"):
                return array
        elif kind is float and (type(data) in (int, float) or data in (None, "inf", "-inf")):
            return np.nan if data is None else float(data)
        elif type(data) is kind or (origin is None and issubclass(kind, Enum)):
            return kind(data)
    raise InputError(f"{place} cannot be {data!r:.60}")
