"""The model file: a zip archive of `model.json` and named `.npy` arrays. Nothing is pickled."""

import json
import math
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from densreg.errors import ModelFileError
from densreg.io.files import OWNER_ONLY, replacing
from densreg.io.migrations import FORMAT_VERSION, migrated

FORMAT_NAME = "densreg"
MANIFEST, ARRAY_KEY, WIDE_KEY = "model.json", "$array", "widen to"
NARROWER = {"int64": ("int8", "int16", "int32"), "float64": ("float32",)}
MIN_NARROWED_SIZE = 1000
"""An array of this many numbers is written in the narrowest type that holds them all exactly."""
MAX_MANIFEST_BYTES = 64 * 2**20
MAX_UNPACKING = 20
"""Files are written uncompressed. One packed again may unpack to this many times its size."""
FIRST_NAME_AT = 30
"""The byte at which a zip archive names its first member."""

PathLike = str | os.PathLike[str]


def write_record(path: PathLike, record: dict[str, Any]) -> None:
    """Write a record whole, or leave `path` as it was. Equal records give equal bytes.

    A record may hold training rows, so a new file is its owner's alone.
    """
    arrays: dict[str, np.ndarray] = {}
    manifest = {
        "format": FORMAT_NAME,
        "version": FORMAT_VERSION,
        "model": _set_aside(record, "", arrays),
    }
    with replacing(path, OWNER_ONLY) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr(zipfile.ZipInfo(MANIFEST), json.dumps(manifest, indent=1))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                npy.write_array(member, np.asarray(array, order="C"), allow_pickle=False)


def _set_aside(value: Any, name: str, arrays: dict[str, np.ndarray]) -> Any:
    """Move the arrays of a record into `arrays`, and leave their names in their place."""
    if isinstance(value, np.ndarray):
        member = f"{name[1:]}.npy"
        while member in arrays:  # a key of a user's notes may hold a slash
            member = f"_{member}"
        arrays[member] = narrow = _narrowed(value)
        return {ARRAY_KEY: member} | ({} if narrow is value else {WIDE_KEY: value.dtype.name})
    if isinstance(value, dict):
        if ARRAY_KEY in value:
            raise ValueError(f"A model file cannot hold the key {ARRAY_KEY!r}. Rename it.")
        return {key: _set_aside(item, f"{name}/{key}", arrays) for key, item in value.items()}
    if isinstance(value, list):
        return [_set_aside(item, f"{name}/{i}", arrays) for i, item in enumerate(value)]
    return value


def _narrowed(array: np.ndarray) -> np.ndarray:
    if array.size >= MIN_NARROWED_SIZE:
        for dtype in NARROWER.get(array.dtype.name, ()):
            with np.errstate(all="ignore"):
                narrow = array.astype(dtype)
            if np.array_equal(narrow, array, equal_nan=True):
                return narrow
    return array


def is_model_file(path: PathLike) -> bool:
    """Whether the file is meant to be a model, even if it is damaged or cut off."""
    with Path(path).open("rb") as file:
        start = file.read(FIRST_NAME_AT + len(MANIFEST))
        if start.startswith(b"PK") and start[FIRST_NAME_AT:] == MANIFEST.encode():
            return True
        try:
            return start.startswith(b"PK") and MANIFEST in zipfile.ZipFile(file).namelist()
        except (NotImplementedError, ValueError, zipfile.BadZipFile):
            return False


def read_record(path: PathLike) -> dict[str, Any]:
    """A file's record, in today's format."""
    with Path(path).open("rb") as file:
        if file.read(2) != b"PK":
            raise ModelFileError(f"{path} is not a densreg model file.")
        # Only the zip, JSON and array parsers run here, and damage can make them raise anything.
        with as_damage(path, Exception), zipfile.ZipFile(file) as archive:
            record, version = _read(archive, path, os.fstat(file.fileno()).st_size)
    return migrated(record, version)


@contextmanager
def as_damage(path: PathLike, *kinds: type[Exception]) -> Iterator[None]:
    """Report errors of these kinds as damage to the file. Any other is a fault of the program."""
    try:
        yield
    except (ModelFileError, MemoryError):
        raise
    except kinds as error:
        raise ModelFileError(
            f"{path} is damaged or cut off ({error}). Restore it from a copy, or fit again."
        ) from error


def _read(archive: zipfile.ZipFile, path: PathLike, file_size: int) -> tuple[dict[str, Any], int]:
    """The archive's record, and its format version."""
    if MANIFEST not in archive.namelist():
        raise ModelFileError(f"{path} is not a densreg model file.")
    unpacked = sum(member.file_size for member in archive.infolist())
    too_large = unpacked > max(MAX_MANIFEST_BYTES, MAX_UNPACKING * file_size)
    if too_large or archive.getinfo(MANIFEST).file_size > MAX_MANIFEST_BYTES:
        raise ModelFileError(f"{path} would unpack to {unpacked:,} bytes, which passes the limit.")

    with archive.open(MANIFEST) as member:
        manifest = json.loads(member.read(MAX_MANIFEST_BYTES))
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT_NAME:
        raise ModelFileError(f"{path} is not a densreg model file.")
    if manifest["version"] > FORMAT_VERSION:
        raise ModelFileError(
            f"{path} has format version {manifest['version']}, and comes from a newer densreg. "
            f"This one reads up to version {FORMAT_VERSION}: upgrade it."
        )
    if manifest["version"] not in range(1, FORMAT_VERSION + 1):
        raise ValueError("it has no format version")
    unread = {member.filename: member for member in archive.infolist()}

    def with_arrays(value: Any) -> Any:
        if isinstance(value, dict) and ARRAY_KEY in value:
            array = _read_array(archive, unread.pop(value[ARRAY_KEY]))
            wide = value.get(WIDE_KEY, "")
            return array.astype(wide) if array.dtype.name in NARROWER.get(wide, ()) else array
        if isinstance(value, dict):
            return {key: with_arrays(item) for key, item in value.items()}
        return [with_arrays(item) for item in value] if isinstance(value, list) else value

    return dict(with_arrays(manifest["model"])), int(manifest["version"])


def _read_array(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(entry) as member:
        # The header is checked against the real size before anything is allocated.
        npy.read_magic(member)
        shape, _, dtype = npy.read_array_header_1_0(member)
        size = math.prod(shape) * dtype.itemsize
        if dtype.kind not in "biuf" or member.tell() + size != entry.file_size:
            raise ValueError(f"{entry.filename} is not a plain array of its stated size")
        member.seek(0)
        array = npy.read_array(member, allow_pickle=False)
    return np.asarray(array, dtype=dtype.newbyteorder("="), order="C")
