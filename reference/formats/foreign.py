"""Other tools' network files, recognised so that an error can say what to do with them."""

import re
from pathlib import Path

from .errors import InputError
from .files import StrPath, read_bytes

_PSSE = (
    "is a PSS/E power flow file, which is not read; in MATPOWER, convert its RAW form with "
    "psse2mpc, add generator costs (mpc.gencost) and write it with savecase, "
    "then run 'isodso import' on that"
)
_PANDAPOWER = (
    "is a pandapower network, which is not read; export it with pandapower's "
    "to_mpc(net, 'grid.mat', init='flat', mode='opf'), then run 'isodso import' on that"
)
_MATPOWER = (
    "is a MATPOWER file, not a case; make a case of it with 'isodso import FILE -o case.json', "
    "or with 'isodso import --feeder FILE -o case.json' if it is a feeder"
)
_OPENDSS = (
    "is an OpenDSS script, not a case; make a case of it with "
    "'isodso import --feeder FILE -o case.json'"
)
# Each kind's endings, what marks its text, and the advice.
_NOT_IMPORTED = (
    ((".raw", ".rawx", ".sav"), r'END OF BUS DATA|@!IC,|"caseid"\s*:', _PSSE),
    ((), r'"_class"\s*:\s*"pandapowerNet"|"_module"\s*:\s*"pandas|"bus_geodata"\s*:', _PANDAPOWER),
)
_IMPORTED = (
    ((".m", ".mat"), r"\AMATLAB \d|^[ \t]*mpc\.bus\s*=", _MATPOWER),
    ((".dss",), r"^[ \t]*new\s+(object=)?circuit\.", _OPENDSS),
)


def advice_on(path: StrPath, *, importing: bool = False) -> str | None:
    """For a file that failed to load. If `importing`, only for kinds that cannot be imported."""
    try:
        # A pipe has been read already, and opening it again could wait for ever.
        content = read_bytes(path) if Path(path).is_file() else b""
    except (InputError, OSError):
        return None
    # Without its zero bytes, UTF-16 shows the same marks.
    text = content[:500_000].replace(b"\x00", b"").decode("latin-1")
    if not text or "isodso-case/" in text:
        return None
    kinds = _NOT_IMPORTED + _IMPORTED
    found = [kind for kind in kinds if Path(path).suffix.lower() in kind[0]]
    found = found or [kind for kind in kinds if re.search(kind[1], text, re.I | re.M)]
    return found[0][2] if found and not (importing and found[0] in _IMPORTED) else None
