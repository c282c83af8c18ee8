"""Finished shards on disk, kept until the run is complete so that it can be resumed."""

import shlex
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from isodso.reference import InputError
from isodso.reference.formats.files import write_text
from ..claims.user_files import imported_texts
from ..record import current_versions
from .plan import Plan, digest
from .shards import Shard


class Checkpoints:
    """Each plan has a folder of its own, so a run never reads or removes another's shards."""

    def __init__(self, report: Path, plan: Plan, command: Sequence[str], resume: bool) -> None:
        inputs = (plan, current_versions(), imported_texts(plan.files))
        identity = msgspec.json.encode(inputs).decode()
        self._folder = report / "shards" / f"{digest(identity):016x}"
        self.resuming = resume and self._folder.is_dir()
        if resume and not self.resuming:
            for other in sorted(self._folder.parent.glob("*/command.txt")):
                raise InputError(
                    f"{report}: cannot resume, since the unfinished run there had other options, "
                    "cases, claims or versions. It was: "
                    + other.read_text("utf-8", "replace").strip()
                )
        write_text(self._folder / "command.txt", shlex.join(command) + "\n")

    def load(self, position: int) -> Shard | None:
        """A shard that is missing or damaged is simply run again."""
        if self.resuming:
            with suppress(OSError, msgspec.DecodeError):
                return msgspec.json.decode(self._path(position).read_bytes(), type=Shard)
        return None

    def save(self, position: int, shard: Shard) -> None:
        write_text(self._path(position), msgspec.json.encode(shard).decode())

    def discard(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
        with suppress(OSError):
            self._folder.parent.rmdir()

    def _path(self, position: int) -> Path:
        return self._folder / f"{position}.json"
