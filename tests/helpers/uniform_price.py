"""A wrong DSO for the browser tests: it reports the wholesale price at every node."""

import json
import sys

from msgspec import convert

from isodso.reference import Feeder, settle, to_document

for line in sys.stdin:
    request = json.loads(line)
    if request["op"] == "hello":
        reply = {
            "protocol": 1,
            "name": "uniform",
            "version": "1",
            "ops": ["settle"],
            "features": [],
        }
    else:
        print("<b>settling</b>", file=sys.stderr, flush=True)
        reply = to_document(
            settle(convert(request["feeder"], Feeder), request["mw"], request["lmp"])
        )
        reply["dlmp"] = dict.fromkeys(reply.get("dlmp", {}), request["lmp"])
    print(json.dumps({"seq": request["seq"], **reply}), flush=True)
