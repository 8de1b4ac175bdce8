"""The file: an .npz of a JSON header and two vectors, which is written whole or not at all."""

from __future__ import annotations

import json
import os
import secrets
import shutil
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from infla.operators.numbers import Array
from infla.operators.numbers.errors import InflaError

NAME, VERSION = "infla", 1
MEMBERS = {"header": "|u1", "reals": "<f8", "integers": "<i8"}
Json: TypeAlias = Any  # it comes from a file, and is checked as it is read
FilePath: TypeAlias = str | os.PathLike[str]


class FormatError(InflaError, ValueError):
    """A file cannot be loaded."""


class Contents(NamedTuple):
    """What is stored, with the vectors that its arrays are cut from."""

    record: Json
    reals: Array
    integers: Array


def damaged(path: FilePath, how: object) -> FormatError:
    """The error for a file that is not as it was saved."""
    return FormatError(
        f"{os.fspath(path)!r} is cut short or damaged ({how!s:.100}). Restore it from a copy, or "
        "save it again."
    )


def _foreign(path: FilePath) -> FormatError:
    return FormatError(
        f"{os.fspath(path)!r} was not written by infla's .save. Read another program's .npz with "
        "numpy.load, and pass its coefficients to Fun.from_coefficients."
    )


def write(path: FilePath, contents: Contents) -> None:
    """Write beside the file, and then take its place."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise OSError(f"{os.fspath(path)!r} is not a file. Give the path of one, such as 'u.npz'.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"there is no folder {str(target.parent)!r}. Create it first.")
    text = json.dumps({"format": NAME, "version": VERSION, "object": contents.record})
    vectors = np.frombuffer(text.encode(), np.uint8), contents.reals, contents.integers
    draft = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with draft.open("xb") as file:
            header, reals, integers = (x.astype(kind) for x, kind in zip(vectors, MEMBERS.values()))
            np.savez(file, header=header, reals=reals, integers=integers)
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _vector(archive: zipfile.ZipFile, name: str, size: int) -> Array:
    """A member, whose claims are checked before any memory is taken for it."""
    member = archive.getinfo(f"{name}.npy")
    if member.compress_type != zipfile.ZIP_STORED or member.file_size > size:
        raise ValueError(f"{name} is compressed, or claims to be larger than the file")
    with archive.open(member) as file:
        np.lib.format.read_magic(file)
        shape, _, kind = np.lib.format.read_array_header_1_0(file)
        if kind.str != MEMBERS[name] or len(shape) != 1:
            raise ValueError(f"{name} is not a vector of the right type")
        if shape[0] * kind.itemsize != member.file_size - file.tell():
            raise ValueError(f"{name} claims {shape[0]} entries, which it does not hold")
        return np.frombuffer(file.read(), kind)


def read(path: FilePath) -> Contents:
    """What a file holds."""
    if os.path.exists(path) and not os.path.isfile(path):
        raise _foreign(path)
    with open(path, "rb") as file:
        size, start = os.fstat(file.fileno()).st_size, file.read(2)
        if not b"PK".startswith(start):
            raise _foreign(path)
        try:
            with zipfile.ZipFile(file) as archive:
                header = None
                if {f"{name}.npy" for name in MEMBERS} <= set(archive.namelist()):
                    header = json.loads(_vector(archive, "header", size).tobytes())
                if not isinstance(header, dict) or header.get("format") != NAME:
                    raise _foreign(path)
                if header["version"] > VERSION:
                    raise FormatError(
                        f"{os.fspath(path)!r} has format version {header['version']:.6g}, and this "
                        f"infla reads up to {VERSION}. Upgrade infla."
                    )
                vectors = (_vector(archive, name, size) for name in ("reals", "integers"))
                return Contents(header["object"], *vectors)
        except FormatError:
            raise
        except Exception as error:  # zipfile, NumPy and json raise a dozen kinds for bad bytes
            raise damaged(path, error) from None
