"""What the descriptions in job files are made of."""

import os
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from barymesh.errors import InputError

Positive = Annotated[float, Meta(gt=0)]
Count = Annotated[int, Meta(ge=1)]


class Spec(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    pass


class Kind(Spec, frozen=True, kw_only=True, tag_field="kind"):
    def files(self, folder: Path) -> dict[str, Path]:
        """The files that it names, by role. Roles of a site's own data begin with `measure`."""
        return {}

    def placed(self, places: Mapping[str, str]) -> dict[str, Any]:
        """Its keys for a site that finds each of `files` at the place given for its role."""
        keys: dict[str, Any] = msgspec.to_builtins(self)
        return keys | ({"path": places["measure"]} if "path" in keys else {})


def locate(folder: Path, written: str) -> Path:
    """The file that a job means, also if the job was written on Windows or macOS."""
    spellings = (written, written.replace("\\", "/"))
    forms = [*spellings]
    for spelling in spellings:
        forms += [unicodedata.normalize("NFC", spelling), unicodedata.normalize("NFD", spelling)]
    # Unlike pathlib's, these functions do not raise on a name that the system cannot hold.
    paths = [folder / os.path.expanduser(form) for form in forms]  # noqa: PTH111
    return next((path for path in paths if os.path.exists(path)), paths[0])  # noqa: PTH110


@contextmanager
def blame(where: object, hint: str = "") -> Iterator[None]:
    """Say where an `InputError` arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}{hint}") from None
