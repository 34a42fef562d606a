"""Writes pinned.json: `make revisions`. It refuses numbers that moved while their revision stood.

Name as arguments the searches and chains whose code has changed but whose results have not.
"""

import json
import sys
from pathlib import Path

from tests.revisions.probes import DESCENTS, INSIDE, INSIDE_TOLERANCE, TOLERANCE, agree, probes

FILE = Path(__file__).with_name("pinned.json")


def moved(name, pinned, results):
    """The results of a part that are not as they were pinned."""
    tolerance = DESCENTS.get(name.split("/")[-1], TOLERANCE)
    bounds = {k: INSIDE_TOLERANCE if k.startswith(INSIDE) else tolerance for k in results}
    return [k for k, v in pinned.items() if k in results and not agree(v, results[k], bounds[k])]


def main(unchanged):
    before, after, refused = json.loads(FILE.read_text()), {}, []
    for name, (revision, run) in probes().items():
        results = run()
        if (old := before.get(name)) and old["revision"] == revision:
            changes = set(moved(name, old["results"], results))
            if changes := changes - ({"code"} if name.split("/")[-1] in unchanged else set()):
                refused.append(f"{name}: {', '.join(sorted(changes))} changed; raise its revision")
            # Old numbers stay, so that many small changes cannot add up unseen.
            results |= {k: v for k, v in old["results"].items() if k in results and k != "code"}
        elif old and old["revision"] > revision:
            refused.append(f"{name}: a revision is never used twice; it was {old['revision']}")
        after[name] = {"revision": revision, "results": results}
    if refused:
        sys.exit("\n".join(refused))
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in after.items())
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(sys.argv[1:])
