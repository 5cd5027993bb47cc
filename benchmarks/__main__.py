"""Runs every benchmark in turn, which takes hours. One alone is `python -m benchmarks.NAME`."""

import subprocess
import sys

NAMES = (
    *("field", "accuracy", "speed", "targets", "surveys", "grouping", "analysis", "compare_speed"),
    *("station_year", "station_link", "station_memory", "server_ingest", "server_workers", "server_years"),
    "server_requeue",
    "overland_flow",
)


def main():
    failed = []
    for name in sys.argv[1:] or NAMES:
        print(f"\n== {name}", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
            failed.append(name)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
