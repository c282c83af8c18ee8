"""Put a default run's requests to each mutant of the independent example. Exits 1 below 99%."""

import argparse
import ast
import json
import os
import signal
import sys
import tomllib
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path
from random import Random
from types import ModuleType

from faults.mutation.mutants import Mutant, mutants_of
from isodso.conformance import CASES, TIMEOUT
from isodso.conformance.client import Client
from isodso.conformance.protocol.channels import ObjectChannel
from isodso.conformance.protocol.replies import BadReply
from isodso.conformance.protocol.requests import OPS
from isodso.conformance.questions import sources
from isodso.conformance.questions.question import Question, SolvedCase, is_small
from isodso.conformance.questions.scope import Scope, features_needed
from isodso.generators import FEATURES
from isodso.properties import Tolerance

_HERE = Path(__file__).parent
_SOURCE = (_HERE.parents[1] / "examples" / "conformance" / "independent.py").read_text("utf-8")
_LEAST_SHARE = 0.99
# The example answers a small request in milliseconds, so a mutant that takes this long is looping.
_SMALL_TIMEOUT = 2
_SOLVED_AHEAD = 300
_KIT_FAILED = 2


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m faults.mutation", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--requests", type=int, help="give up on a mutant after this many")
    parser.add_argument("--equivalent", action="store_true", help="run those set aside instead")
    parser.add_argument("words", nargs="*", help="only mutants whose names hold one of these")
    options = parser.parse_args()

    mutants = list(mutants_of(_SOURCE, spared="main"))
    groups = tomllib.loads((_HERE / "equivalent.toml").read_text("utf-8"))["equivalent"]
    aside = {name for group in groups for name in group["mutants"]}
    if stale := aside - {mutant.name for mutant in mutants}:
        parser.error(f"equivalent.toml names no mutant in {json.dumps(sorted(stale))}")
    chosen = [
        mutant
        for mutant in mutants
        if (mutant.name in aside) == options.equivalent
        and any(word in mutant.name for word in options.words or [""])
    ]
    if not chosen:
        parser.error("no mutant has such a name")

    bench, caught = _Bench(_default_run(options.seed)), 0
    for mutant in chosen:
        if is_caught := bench.catches(mutant, options.requests):
            caught += 1
        if is_caught == options.equivalent:
            word = "Caught" if is_caught else "Missed"
            print(f"{word}, line {mutant.line}: {mutant.name}", flush=True)
    print(f"{len(mutants)} mutants, of which {len(aside)} are set aside as equivalent.")
    print(f"Caught {caught} of the {len(chosen)} that were run: {caught / len(chosen):.1%}.")
    return int(caught > 0 if options.equivalent else caught < _LEAST_SHARE * len(chosen))


def _default_run(seed: int) -> list[Question]:
    """Small ones first, with ops and features in turn, so that a few of them cover much."""
    scope = Scope(OPS, FEATURES)
    entries = (*sources.built_in(scope), *sources.generated((), CASES, scope, seed))
    asked = (one for entry in entries for one in entry.questions(scope, SolvedCase(entry.case)))
    questions = list({json.dumps(one.request): one for one in asked}.values())
    Random(0).shuffle(questions)
    seen, turns = Counter[object](), {}
    for question in questions:
        seen[kind := (question.op, *sorted(features_needed(question))[:1])] += 1
        turns[id(question)] = seen[kind]
    return sorted(questions, key=lambda one: (not is_small(one.market.case), turns[id(one)]))


class _Bench:
    """Each mutant runs in a fork, which inherits the reference's solutions and may be killed."""

    def __init__(self, questions: list[Question]) -> None:
        self._questions, self._original = questions, _client(ast.parse(_SOURCE))
        # By request, a reply that was judged right, and need not be judged again.
        self._right: dict[int, str | None] = {}
        for question in questions[:_SOLVED_AHEAD]:
            self._learn(question)

    def _learn(self, question: Question) -> None:
        if id(question) not in self._right:
            if (result := self._original.ask(question, "vector")).failed:
                raise RuntimeError(f"the example itself fails {result.failed}")
            self._right[id(question)] = result.text

    def catches(self, mutant: Mutant, most: int | None) -> bool:
        """The request that catches a mutant moves to the front."""
        ops = _ops_that_reach(mutant.function)
        asked = [question for question in self._questions if question.op in ops][:most]
        reading, writing = os.pipe()
        if not (child := os.fork()):
            status = _KIT_FAILED
            try:
                status = self._fails(mutant, asked, writing)
            finally:
                os._exit(status)
        os.close(writing)
        with os.fdopen(reading, "rb") as pipe:
            count = len(pipe.read())
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if status == _KIT_FAILED:
            raise RuntimeError(f"the kit itself failed on {mutant.name}")
        if status and count:
            self._learn(last := asked[count - 1])
            self._questions.sort(key=lambda question: question is not last)
        return bool(status)

    def _fails(self, mutant: Mutant, questions: list[Question], progress: int) -> bool:
        """Writes one byte a request. An inexact or undecided answer is no catch."""
        warnings.simplefilter("ignore")
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        client = _client(mutant.applied_to(_SOURCE))
        for question in questions:
            os.write(progress, b".")
            is_quick = is_small(question.market.case)
            signal.setitimer(signal.ITIMER_PROF, _SMALL_TIMEOUT if is_quick else TIMEOUT)
            with suppress(BadReply):
                right = self._right.get(id(question))
                if right and json.dumps(client.channel.ask(question.request)) == right:
                    continue
            if client.ask(question, "vector").failed:
                return True
        return False


def _client(tree: ast.Module) -> Client:
    module = ModuleType("mutant")
    exec(compile(tree, "independent.py", "exec"), vars(module))
    return Client(ObjectChannel(module), Tolerance())


def _ops_that_reach(function: str) -> set[str]:
    """By the names that each function mentions. Every op reaches the methods of `Model`."""
    mentions = {
        top.name: {node.id for node in ast.walk(top) if isinstance(node, ast.Name)}
        for top in ast.parse(_SOURCE).body
        if isinstance(top, ast.FunctionDef)
    }
    callers = {function}
    while more := {name for name, used in mentions.items() if used & callers} - callers:
        callers |= more
    return callers & set(OPS) or set(OPS)


if __name__ == "__main__":
    sys.exit(main())
