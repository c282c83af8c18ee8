"""A script describes a circuit and does nothing else."""

import os
from pathlib import Path

import pytest

from helpers.matpower_files import EXAMPLES, noted
from isodso.importers.opendss import circuit as dss_circuit
from isodso.importers.opendss import feeder as dss_feeder
from isodso.importers.opendss.script import Script, Vocabulary
from isodso.reference import InputError

VILLAGE = (EXAMPLES / "village.dss").read_text()
# Each is (what a script says, the name under which the summary lists it).
SIDE_EFFECTS = [
    ("show voltages", "show"),
    ("plot circuit", "plot"),
    ("visualize currents line.main", "visualize"),
    ("export voltages {folder}/out.csv", "export"),
    ("expo currents {folder}/out.csv", "export"),
    ('"save" circuit dir={folder}/saved', "save"),
    ("dump line.main debug", "dump"),
    ("fileedit {folder}/feeder.dss", "fileedit"),
    ("alignfile {folder}/feeder.dss", "alignfile"),
    ("distribute kw=10 file={folder}/made.dss", "distribute"),
    ("doscmd echo ran > {folder}/ran.txt", "doscmd"),
    ("var @verb=doscmd\n@verb echo ran > {folder}/ran.txt", "doscmd"),
    ("set editor=true", "set editor"),
    ("set recorder=yes", "set recorder"),
    ("solve tracecontrol=yes", "set tracecontrol"),
    ("set demandinterval=true", "set demandinterval"),
    ("new loadshape.s npts=1 mult=[1] act=dblsave", "loadshape action"),
    ("new monitor.m line.main 1 0 save", "monitor action"),
    ("new generator.g bus1=mill kv=12.47 kw=0 kvar=0 debug=yes", "generator debugtrace"),
]


def commands_sent(folder, text):
    (folder / "script.dss").write_text(text)
    vocabulary = Vocabulary(
        commands=["new", "edit", "show", "solve", "set", "export", "doscmd", "cd", "redirect"],
        options=["editor", "datapath", "loadmult"],
        properties=lambda _: ["kw", "usermodel", "debugtrace", "action"],
    )
    sent = []
    Script(vocabulary, sent.append).run(folder / "script.dss")
    return sent


@pytest.mark.parametrize(
    ("text", "sent"),
    [
        ("sh voltages\nex currents\ndos echo\ncd ..", []),
        ("set ed=true loadm=2 datapath=..", ["set loadmult=2"]),
        ("so editor=true", ["solve"]),
        ("new generator.g k=5 deb=yes save", ['new "generator.g" kw=5']),
        ("new generator.g kw='5\" debugtrace=yes'", ['new "generator.g" kw=\'5" debugtrace=yes\'']),
        ("new generator.g kw=(5 ! 6", ['new "generator.g" kw=(5 ! 6)']),
    ],
)
def test_the_engine_gets_only_rewritten_commands(tmp_path, text, sent):
    assert commands_sent(tmp_path, text) == sent


@pytest.mark.parametrize("words", ["usermodel=model", "user=model", "5 model"])
def test_a_library_is_never_loaded(tmp_path, words):
    with pytest.raises(InputError, match="line 1: usermodel would load a library"):
        commands_sent(tmp_path, f"new generator.g {words}")


@pytest.mark.data
@pytest.mark.parametrize("apart", [True, False], ids=["own process", "filter alone"])
def test_a_script_has_no_side_effects(tmp_path, monkeypatch, apart):
    pytest.importorskip("opendssdirect")
    from isodso.importers.opendss import engine as dss_engine

    (tmp_path / "elsewhere").mkdir()
    script = VILLAGE + "cd elsewhere\nset datapath={folder}/new\n"
    script += "\n".join(command for command, _ in SIDE_EFFECTS) + "\nsolve\n"
    (tmp_path / "feeder.dss").write_text(script.format(folder=tmp_path))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DSS_CAPI_ALLOW_DOSCMD", "1")
    if not apart:
        monkeypatch.setattr(dss_feeder, "solve_circuit", dss_engine.solved_here)

    feeder, notes, *_ = dss_feeder.read_feeder("feeder.dss", "f", "1")

    assert sorted(path.name for path in tmp_path.rglob("*")) == ["elsewhere", "feeder.dss"]
    assert Path.cwd() == tmp_path
    if not apart:
        switches = pytest.importorskip("opendssdirect").NewContext().Basic
        assert not (switches.AllowChangeDir() or switches.AllowDOScmd() or switches.AllowEditor())
    assert noted(notes, "not run", *(name for _, name in SIDE_EFFECTS))
    assert feeder.lines == dss_feeder.read_feeder(EXAMPLES / "village.dss", "f", "1").feeder.lines


@pytest.mark.skipif(os.name != "posix", reason="the stand-in engine is a shell script")
@pytest.mark.parametrize(
    ("behaviour", "cause"),
    [
        ("echo out of memory >&2; exit 9", "engine crashed with status 9 out of memory"),
        ("exec sleep 60", "did not finish within the limit"),
    ],
)
def test_an_engine_that_dies_or_hangs_is_an_input_error(tmp_path, monkeypatch, behaviour, cause):
    engine = tmp_path / "engine"
    engine.write_text(f"#!/bin/sh\n{behaviour}\n")
    engine.chmod(0o700)
    monkeypatch.setattr(dss_circuit, "find_spec", lambda name: name)
    monkeypatch.setattr(dss_circuit.sys, "executable", str(engine))
    if "sleep" in behaviour:
        monkeypatch.setattr(dss_circuit, "MAX_SECONDS", 0.1)
    with pytest.raises(InputError, match=f"village.dss: .*{cause}"):
        dss_feeder.read_feeder(EXAMPLES / "village.dss", "f", "1")
