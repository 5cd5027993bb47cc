"""The cost of a mark, of one result and of queueing all again, in a long history and in a tenth of it.

Run from the repository's root: python -m benchmarks.server_requeue [--epochs 25000]
"""

import argparse
import tempfile
from pathlib import Path

from rillwatch_server import open_backend
from tests.server.fixtures import Clock
from tests.server.history import costs
from tests.server.rigs import Station

MOST_RATIOS = {"a mark": 1.2, "one result": 1.2, "all again": 12}


def main(folder, count):
    found = []
    for epochs in (count // 10, count):
        with open_backend(folder / str(epochs), clock=Clock()) as backend:
            found.append(costs(Station(backend), epochs))
    tenth, whole = found
    print("Rows read: a tenth, the whole, and their ratio")
    for name in MOST_RATIOS:
        print(f"{tenth[name]:8} {whole[name]:8} {whole[name] / tenth[name]:5.1f}  {name}")
    return all(whole[name] <= most * tenth[name] for name, most in MOST_RATIOS.items())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epochs", type=int, default=25_000)
    with tempfile.TemporaryDirectory() as scratch:
        raise SystemExit(0 if main(Path(scratch), parser.parse_args().epochs) else 1)
