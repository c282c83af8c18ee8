"""Check the Coq proofs, then check that spoiled copies are refused: `python proofs/check.py`.

Exits 0 if all is well, 1 if a proof or a control fails, and 2 if Coq is not installed.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

SOURCES = Path(__file__).resolve().parent
STATEMENT_MODULES = ("Statements", "Examples")
# Each module comes after those that it requires.
MODULES = (
    *STATEMENT_MODULES,
    "Sums",
    "Bids",
    "Dispatch",
    "Multipliers",
    "Prices",
    "Polyhedra",
    "Elimination",
    "LinearPrograms",
    "LinearBids",
    "LinearPrices",
    "SmallMarkets",
    "Illustrative",
    "Ties",
    "TwoFeeders",
    "Circle",
    "FittedBids",
)
AXIOMS_OF_THE_REALS = {
    "ClassicalDedekindReals.sig_forall_dec",
    "ClassicalDedekindReals.sig_not_dec",
    "FunctionalExtensionality.functional_extensionality_dep",
}
UNPROVED = re.compile(r"\b(Admitted|Axioms?|Conjectures?|Parameters?)\b")
SECONDS_PER_FILE = 300


class Refused(Exception):
    """The proofs do not establish the statements."""


@dataclass(frozen=True)
class Control:
    """One edit that spoils the proofs, and a pattern for the reason that must be given."""

    name: str
    module: str
    right: str
    wrong: str
    reason: str


LAST_STEP = "  unfold profit. lra.\nQed."
LAST_THEOREM = "Theorem lost_opportunity_within_gap_proof"
CONTROLS = (
    Control(
        "a plus in (4)",
        "Statements",
        "aggregator_cost F x - lmp * p",
        "aggregator_cost F x + lmp * p",
        r"^Prices\.v does not build",
    ),
    Control(
        "an admitted proof",
        "FittedBids",
        LAST_STEP,
        "Admitted.",
        r"^the proofs assume \S*lost_opportunity_within_gap_proof",
    ),
    Control(
        "a proof from an added axiom",
        "FittedBids",
        LAST_STEP,
        "  Axiom anything : False. destruct anything.\nQed.",
        r"^the proofs assume \S*anything",
    ),
    Control(
        "an axiom that nothing uses",
        "FittedBids",
        LAST_THEOREM,
        f"Axiom anything : False.\n{LAST_THEOREM}",
        r"^FittedBids\.v contains Axiom",
    ),
    Control(
        "a statement with no proof",
        "FittedBids",
        LAST_THEOREM,
        "Theorem another_name",
        r"(?s)^a statement has no proof.*lost_opportunity_within_gap_proof",
    ),
)


def compile_module(folder: Path, module: str, failure: str) -> str:
    """Run Coq on one file, and return what it prints."""
    done = subprocess.run(
        ["coqc", "-q", "-Q", ".", "", f"{module}.v"],
        cwd=folder,
        capture_output=True,
        encoding="utf-8",
        timeout=SECONDS_PER_FILE,
        check=False,
    )
    if done.returncode:
        raise Refused(f"{failure}\n{done.stderr.strip()}")
    return done.stdout


def ask_coq(folder: Path, commands: list[str], failure: str) -> str:
    (folder / "Question.v").write_text("\n".join(commands) + "\n", "utf-8")
    return compile_module(folder, "Question", failure)


def list_statements(folder: Path) -> list[str]:
    """Every constant of type Prop. Coq lists them, so their layout in the file cannot hide one."""
    modules = " ".join(STATEMENT_MODULES)
    found = ask_coq(
        folder,
        [f"Require {modules}.", f"SearchPattern Prop inside {modules}."],
        "the statements cannot be listed",
    )
    statements = sorted(re.findall(r"^(\S+):\s+Prop$", found, re.MULTILINE))
    if not statements:
        raise Refused("Coq lists no statement")
    return statements


def list_assumptions(folder: Path, statements: list[str]) -> set[str]:
    """What the proofs of all the statements rest on. Asking once saves a second for each."""
    proofs = ", ".join(f"({name.rpartition('.')[2]}_proof : {name})" for name in statements)
    printed = ask_coq(
        folder,
        [
            f"Require {' '.join(MODULES)}.",
            # Inside a module, so that the axioms are printed under their qualified names.
            f"Module All. Import {' '.join(MODULES)}.",
            f"Definition proofs := ({proofs}).",
            "End All.",
            "Print Assumptions All.proofs.",
        ],
        "a statement has no proof",
    )
    if not printed.startswith("Axioms:\n"):
        raise Refused(f"Print Assumptions gave an unexpected answer\n{printed}")
    # An assumption starts a line, and its type is indented.
    return set(re.findall(r"^\S+", printed.removeprefix("Axioms:\n"), re.MULTILINE))


def check(folder: Path, first_changed: str = MODULES[0]) -> tuple[list[str], set[str]]:
    """Build the proofs in a folder, and return the statements proved and the axioms used."""
    for module in MODULES[MODULES.index(first_changed) :]:
        compile_module(folder, module, f"{module}.v does not build")
    statements = list_statements(folder)
    assumptions = list_assumptions(folder, statements)
    if extra := assumptions - AXIOMS_OF_THE_REALS:
        raise Refused(f"the proofs assume {', '.join(sorted(extra))}")
    # Print Assumptions does not see a gap that no statement depends on.
    for source in sorted(folder.glob("*.v")):
        if word := UNPROVED.search(source.read_text("utf-8")):
            raise Refused(f"{source.name} contains {word[0]}")
    return statements, assumptions


def expect_refusal(control: Control, built: Path, copy: Path) -> None:
    shutil.copytree(built, copy)
    source = copy / f"{control.module}.v"
    text = source.read_text("utf-8")
    if text.count(control.right) != 1:
        raise Refused(f"the control '{control.name}' no longer fits {source.name}")
    source.write_text(text.replace(control.right, control.wrong), "utf-8")
    try:
        check(copy, control.module)
    except Refused as refusal:
        if not re.search(control.reason, str(refusal)):
            raise Refused(f"{control.name} is refused for the wrong reason: {refusal}") from None
    else:
        raise Refused(f"a copy with {control.name} passes")


def check_with_controls(scratch: Path) -> None:
    built = shutil.copytree(SOURCES, scratch / "built")
    statements, assumptions = check(built)
    for statement in statements:
        print(f"proved   {statement}")
    for assumption in sorted(assumptions):
        print(f"axiom    {assumption}", flush=True)
    for number, control in enumerate(CONTROLS):
        expect_refusal(control, built, scratch / f"control-{number}")
        print(f"refused  a copy with {control.name}", flush=True)
    print(f"{len(statements)} statements proved, {len(CONTROLS)} spoiled copies refused")


def main() -> int:
    if not shutil.which("coqc"):
        print("coqc is not on PATH. On Debian: apt-get install coq", file=sys.stderr)
        return 2
    try:
        with tempfile.TemporaryDirectory(prefix="isodso-proofs-") as scratch:
            check_with_controls(Path(scratch))
    except (Refused, subprocess.TimeoutExpired) as failure:
        print(f"FAILED: {failure}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
