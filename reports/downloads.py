"""Files carried inside the page, and the commands that use them once saved."""

import io
import re
from base64 import b64encode
from collections.abc import Sequence
from typing import NamedTuple
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from isodso.reference.formats.documents import to_json

_LARGEST_UNZIPPED = 64 * 2**10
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
    name = file = f"{stem}.json"
    content, kind = to_json(value).encode(), "json"
    if may_zip and len(content) > _LARGEST_UNZIPPED:
        packed = io.BytesIO()
        with ZipFile(packed, "w") as archive:
            # A bare ZipInfo has a fixed date, so one record always gives the same page.
            archive.writestr(ZipInfo(file), content, ZIP_DEFLATED, 9)
        name, content, kind = f"{stem}.zip", packed.getvalue(), "zip"
    url = f"data:application/{kind};base64,{b64encode(content).decode()}"
    return Download(name, file, url, f"{max(round(len(content) / 1000), 1):,} kB")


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
