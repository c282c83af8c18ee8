"""Running a saved counterexample again. Nothing in the file is ever executed."""

from collections.abc import Sequence

from isodso.generators import FEATURES
from isodso.properties import Tolerance
from isodso.properties.record import Run
from isodso.reference import Case, InputError
from isodso.reference.formats.documents import convert
from isodso.reference.formats.files import naming, parse_json
from isodso.reference.formats.validation import MAX_MAGNITUDE
from .checks import selected
from .client import Client
from .diagnosis.evidence import ReplayNote
from .protocol.channels import Channel, open_channel
from .protocol.replies import PROTOCOL, BadReply
from .protocol.requests import OPS, Json
from .questions.awards import OperatingPoint
from .questions.question import Question, SolvedCase
from .run_log import RunLog
from .runner import Campaign

_TIMES_IF_UNREPEATABLE = 20


def read_note(case: Case) -> ReplayNote:
    with naming("replay"):
        note = convert(case.replay, ReplayNote)
        if note.op in ("curve", "settle") and len(case.feeders) != 1:
            raise InputError(f"{note.op} needs a case with one feeder, not {len(case.feeders)}")
        usable = (
            value is not None and abs(value) <= MAX_MAGNITUDE for value in (note.mw, note.lmp)
        )
        if note.op == "settle" and not all(usable):
            raise InputError(f"settle needs mw and lmp, each within {MAX_MAGNITUDE:g} of 0")
        if any(request.get("op") not in OPS or "seq" in request for request in note.earlier):
            raise InputError(f"earlier: each request needs an op of {', '.join(OPS)}, and no seq")
    return note


def replay(
    case: Case, note: ReplayNote, command: Sequence[str], timeout: float, tolerance: Tolerance
) -> Run:
    """Send the saved requests to `command`; with none, judge the saved reply again."""
    channel: Channel = open_channel(list(command), timeout) if command else _Recording(note)
    point = OperatingPoint(note.mw or 0.0, note.lmp or 0.0) if note.op == "settle" else None
    campaign = Campaign(Client(channel, tolerance), RunLog(selected([note.op]), ()))
    times = _TIMES_IF_UNREPEATABLE if note.check == "protocol.repeatable" else 1
    return campaign.replay(
        Question(note.op, SolvedCase(case), 0, point), times, note.earlier if command else ()
    )


class _Recording:
    command: Sequence[str] = ()
    log = ""

    def __init__(self, note: ReplayNote) -> None:
        if note.reply is None or note.check.startswith("protocol."):
            raise InputError("this failure shows only in a running program; add -- COMMAND")
        self._op, self._reply = note.op, note.reply
        self.warnings = [
            "judged the reply that is saved in the file; to ask a program, add -- COMMAND"
        ]

    def start(self) -> Json:
        ops, features = [self._op], list(FEATURES)
        return {"protocol": PROTOCOL, "name": "saved reply", "ops": ops, "features": features}

    def ask(self, request: Json) -> Json:
        try:
            reply = parse_json(self._reply, finite=False)
        except InputError as error:
            raise BadReply(f"the reply cannot be read: {error}", text=self._reply) from None
        if not isinstance(reply, dict):
            raise BadReply("the reply is not a JSON object", text=self._reply)
        return reply

    def close(self) -> None:
        pass
