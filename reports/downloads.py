"""Files carried inside the page, and the commands that use them once saved."""

import io
import json
import math
import re
from base64 import b64encode
from collections.abc import Mapping, Sequence, Sized
from pathlib import Path
from typing import NamedTuple
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from isodso.reference.formats.documents import to_document, to_json
from isodso.reference.formats.files import StrPath, write_text

FILES = "index-files"
_LARGEST_UNZIPPED = 64 * 2**10
# A market's case or outcome, and the two together before they are zipped.
_LARGEST_PLAIN, _LARGEST_INSIDE = 200_000, 3_000_000
_LONGEST_STEM = 80


class Download(NamedTuple):
    """`name` is what the browser saves. `file` is the JSON file, which a zip holds."""

    name: str
    file: str
    url: str
    size: str


def safe_stem(text: str) -> str:
    """Fit for a file name, a shell word and an anchor on any system."""
    return re.sub(r"[^A-Za-z0-9_]+", "-", text)[:_LONGEST_STEM].strip("-") or "case"


def download(stem: str, value: object, may_zip: bool = False) -> Download:
    return _inside(f"{stem}.json", to_json(value), _LARGEST_UNZIPPED if may_zip else math.inf)


def market_files(values: Mapping[str, object], folder: StrPath | None) -> list[Download]:
    """By file name. If they are too large to carry, they are written into `folder`."""
    # Laying out JSON of that size would take longer than all the rest of the page.
    compact = {name: json.dumps(to_document(value)) + "\n" for name, value in values.items()}
    if folder is None or sum(map(len, compact.values())) <= _LARGEST_INSIDE:
        return [_inside(name, to_json(value), _LARGEST_PLAIN) for name, value in values.items()]
    for name, text in compact.items():
        write_text(Path(folder, FILES, name), text)
    return [Download(name, name, f"{FILES}/{name}", _size(text)) for name, text in compact.items()]


def _inside(file: str, text: str, largest_unzipped: float) -> Download:
    name, content, kind = file, text.encode(), "json"
    if len(content) > largest_unzipped:
        packed = io.BytesIO()
        with ZipFile(packed, "w") as archive:
            # A bare ZipInfo has a fixed date, so one record always gives the same page.
            archive.writestr(ZipInfo(file), content, ZIP_DEFLATED, 9)
        name, content, kind = f"{file.removesuffix('.json')}.zip", packed.getvalue(), "zip"
    url = f"data:application/{kind};base64,{b64encode(content).decode()}"
    return Download(name, file, url, _size(content))


def _size(content: Sized) -> str:
    return f"{max(round(len(content) / 1000), 1):,} kB"


def pointed_at(arguments: Sequence[str], saved_as: str | None, name: str) -> list[str]:
    """A command that names the file beside the run record, made to name the download instead."""
    result = list(arguments)
    tail = "/" + (saved_as or "").replace("\\", "/")
    for index, argument in enumerate(arguments):
        if argument == "--":
            break
        if saved_as and ("/" + argument.replace("\\", "/")).endswith(tail):
            result[index] = name
    return result
