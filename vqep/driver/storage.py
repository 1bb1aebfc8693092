"""Files of versioned, strict JSON: written atomically, and checked field by field when they are read.

A file holds {"format": "vqep.Result", "version": 1, "data": ...}, where the data are the fields of one
dataclass. They are restored by the annotations of those fields, so a file never says what to construct.
"""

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
"""The name of a file, as text or as a path object."""

_Saved = TypeVar("_Saved")
_REMEDY_FOR_DAMAGE = "Save it again, or restore it from a copy."


def _as_path(path: PathName) -> Path:
    """The argument, checked to name a file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The path of a file is needed, not {path!r}.")
    return Path(path)


def write_text(path: PathName, text: str) -> None:
    """Replace the file in one step, so that a failure leaves what was there."""
    # A symbolic link is followed, so that the file it points to is replaced, and not the link.
    target = Path(os.path.realpath(_as_path(path)))
    if target.exists() and not target.is_file():
        raise InputError(f"{path} is not a regular file. Give the name of one.")
    # The draft lies in the same folder, since a rename is atomic only within one file system.
    draft = target.parent / f".{uuid4().hex}.tmp"
    try:
        with draft.open("x", encoding="utf-8", errors="backslashreplace", newline="") as file:
            file.write(text)
            # The text must be on the disk before the rename, or a crash could leave an empty file.
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)  # The new file keeps the permissions of the old.
        os.replace(draft, target)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Check its folder.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def save(path: PathName, kind: type, data: object) -> None:
    """Write the plain data of an instance of the dataclass `kind`."""
    document = {"format": f"vqep.{kind.__name__}", "version": VERSION, "data": data}
    write_text(path, json.dumps(document, allow_nan=False) + "\n")


def load(path: PathName, kind: type[_Saved]) -> _Saved:
    """The instance of the dataclass `kind` that `save` wrote. Any fault in the file raises `InputError`."""
    document = _read_json(path)
    _require_format(document, f"vqep.{kind.__name__}", path)
    _require_known_version(document.get("version"), path)
    try:
        return _restored(kind, document.get("data"), "data")
    except InputError as error:
        raise InputError(f"{path} is damaged: {error}. {_REMEDY_FOR_DAMAGE}") from None


def _read_json(path: PathName) -> Any:
    """Whatever JSON the file holds."""
    file = _as_path(path)
    try:
        return json.loads(file.read_bytes())
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError) as error:  # Brackets nested too deeply exhaust the parser's stack.
        raise InputError(f"{path} is damaged, or is not JSON: {error}. {_REMEDY_FOR_DAMAGE}") from None


def _require_format(document: object, expected: str, path: PathName) -> None:
    """Raise `InputError` unless the document is a dictionary that declares the expected format."""
    declared = None
    if isinstance(document, dict):
        declared = document.get("format")
    if declared == expected:
        return
    if isinstance(declared, str) and declared.startswith("vqep."):
        raise InputError(f"{path} holds a {declared}, not a {expected}. Open it with {declared}.load.")
    raise InputError(f"{path} is not a saved {expected}. Write one with its save method.")


def _require_known_version(version: object, path: PathName) -> None:
    """Raise `InputError` unless this release can read files of that version."""
    if type(version) is not int or version < 1:  # `isinstance` would let true pass as 1.
        raise InputError(f"{path} is damaged: its version is {version!r}. {_REMEDY_FOR_DAMAGE}")
    if version > VERSION:
        raise InputError(
            f"{path} has the newer format version {version}; this release reads {VERSION}. Upgrade vqep."
        )


def _restored(annotation: Any, data: Any, place: str) -> Any:
    """The value of the annotated type that these data stand for. Raises `InputError` if there is none.

    Args:
        annotation: a type as a field declares it, such as `tuple[str, ...]` or `Array | None`.
        data: what the JSON holds there.
        place: the way to it, such as "data.history.step", for the message of an error.
    """
    container = get_origin(annotation)
    arguments = get_args(annotation)
    if container in (Union, UnionType):
        # Data that have one of the union's types, such as None, stay. Others must be of its first type.
        if type(data) in arguments:
            return data
        return _restored(arguments[0], data, place)
    if isinstance(annotation, type) and is_dataclass(annotation) and isinstance(data, dict):
        return _restored_dataclass(annotation, data, place)
    if container is tuple and isinstance(data, list):
        entry_type = arguments[0]
        return tuple(_restored(entry_type, entry, f"{place}[{i}]") for i, entry in enumerate(data))
    if container in (dict, Mapping) and isinstance(data, dict):
        value_type = arguments[1]
        return {key: _restored(value_type, entry, f"{place}.{key}") for key, entry in data.items()}
    try:
        return _restored_leaf(annotation, data, place)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{place} cannot be {data!r:.60}") from None


def _restored_dataclass(kind: type, data: dict[str, object], place: str) -> object:
    """An instance from the data of its fields. Keys that are no field are ignored."""
    annotations = get_type_hints(kind)
    for field in fields(kind):
        # A field with a default may be absent, since an older release did not write it.
        has_default = field.default is not MISSING or field.default_factory is not MISSING
        if field.name not in data and not has_default:
            raise InputError(f"{place}.{field.name} is missing")
    values = {}
    for field in fields(kind):
        if field.name in data:
            values[field.name] = _restored(annotations[field.name], data[field.name], f"{place}.{field.name}")
    return kind(**values)


def _restored_leaf(annotation: Any, data: Any, place: str) -> object:
    """An array, a number, a word or a member of an enumeration.

    Data that do not fit the annotation raise `TypeError`, `ValueError` or `OverflowError`.
    """
    # NaN was written as null, and the infinities as text. numpy reads both back by itself.
    if annotation == Array and isinstance(data, list):
        array = np.array(data, dtype=float)
        # The iterates of a history are the only matrix that is saved.
        dimensions = 2 if place.endswith(".iterates") else 1
        if array.ndim != dimensions:
            raise ValueError(f"{dimensions} dimensions are needed")
        return array
    if annotation is float:
        if data is None:
            return np.nan
        if type(data) in (int, float) or data in ("inf", "-inf"):
            return float(data)
    if type(data) is annotation:
        return annotation(data)
    if get_origin(annotation) is None and issubclass(annotation, Enum):
        return annotation(data)
    raise TypeError(f"{annotation} is needed")
