"""A right DSO with one bad habit: `python misbehaving.py HABIT [FILE]`."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

sys.dont_write_bytecode = True
sys.path.insert(0, str(Path(__file__).parents[2] / "examples" / "conformance"))
HELLO = {"protocol": 1, "name": "misbehaving", "ops": ["curve", "settle"], "features": []}


def write(data, stream=sys.stdout):
    stream.buffer.write(data)
    stream.flush()


def forever(data, stream=sys.stdout):
    while True:
        write(data, stream)


def line_of(reply):
    return json.dumps(reply).encode() + b"\n"


def start_a_helper():
    """Writes both process ids to FILE."""
    deaf = "import signal, time; signal.signal(signal.SIGTERM, signal.SIG_IGN); time.sleep(120)"
    helper = subprocess.Popen([sys.executable, "-c", deaf])
    with Path(sys.argv[2]).open("a") as file:
        print(os.getpid(), helper.pid, file=file)


def die(message):
    print(message, file=sys.stderr, flush=True)
    os._exit(7)


HABITS = {
    "none": line_of,
    "hang": lambda reply: time.sleep(120),
    "crash": lambda reply: die("licence server is down"),
    "killed": lambda reply: os.kill(os.getpid(), signal.SIGKILL),
    "close-output": lambda reply: (os.close(1), time.sleep(120)),
    "banner": lambda reply: (
        b"Solver 9.1 \xff\n\n[1, 2]\n{'seq': 1}\n{\"level\": 1}\n" + line_of(reply)
    ),
    "windows": lambda reply: b"\xef\xbb\xbf" + line_of(reply)[:-1] + b"\r\n",
    "flood-lines": lambda reply: forever((b"x" * 999 + b"\n") * 100),
    "flood-one-line": lambda reply: forever(b"x" * 2**16),
    "loud-log": lambda reply: (write(b"x" * 2**24, sys.stderr), line_of(reply))[1],
    "endless-log": lambda reply: forever(b"iteration\n" * 100, sys.stderr),
    "no-line-break": lambda reply: line_of(reply)[:-1],
    "cut-off": lambda reply: line_of({"seq": reply["seq"]} | reply)[:-3] + b"\n",
    "wrong-seq": lambda reply: line_of(reply | {"seq": reply["seq"] + 1}),
    "no-seq": lambda reply: line_of({key: reply[key] for key in reply if key != "seq"}),
    "twice": lambda reply: line_of(reply) * 2,
    "helper": lambda reply: (start_a_helper(), line_of(reply))[1],
    "helper-then-hang": lambda reply: (start_a_helper(), time.sleep(120)),
    "helper-then-crash": lambda reply: (start_a_helper(), die("gone")),
}


def main(habit):
    """`HABIT-on-one-node` misbehaves only when asked for the curve of a single node."""
    habit, only_sometimes, _ = habit.partition("-on-one-node")
    import independent

    for line in sys.stdin:
        request = json.loads(line)
        seq, op = request.pop("seq"), request.pop("op")
        if op == "hello":
            write(line_of(HELLO | {"seq": seq}))
            continue
        reply = getattr(independent, op)(**request) | {"seq": seq}
        behaves = only_sometimes and (op != "curve" or request["feeder"]["lines"])
        write(line_of(reply) if behaves else HABITS[habit](reply))


if __name__ == "__main__":
    main(sys.argv[1])
