"""Throughput and memory of a batch, on copies of one scan.

python benchmarks/batch_scaling.py SCAN [--scans N]

Runs 2 and N scans with one job, and N scans with two; every job has one thread. Needs two idle cores.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

LEAST_SPEED_UP = 1.7
MOST_GROWTH = 1.1  # the allocator's peak varies a little from scan to scan


def batch(scans: list[Path], jobs: int) -> tuple[float, float]:
    """Seconds, and the peak GB of the command with all its processes."""
    with tempfile.TemporaryDirectory() as output:
        words = ["run", *scans, "-o", output, "--jobs", str(jobs), "--threads", "1", "--quiet"]
        start, peak = time.perf_counter(), 0
        with subprocess.Popen([sys.executable, "-m", "corthick", *words]) as command:
            while command.poll() is None:
                with suppress(psutil.Error):
                    parent = psutil.Process(command.pid)
                    peak = max(
                        peak, sum(p.memory_info().rss for p in [parent, *parent.children(recursive=True)])
                    )
                time.sleep(0.1)
        if command.returncode:
            sys.exit("The batch failed.")
        return time.perf_counter() - start, peak / 2**30


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scan", type=Path)
    parser.add_argument("--scans", type=int, default=6)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scans = [shutil.copy(args.scan, Path(name, f"{k}-{args.scan.name}")) for k in range(args.scans)]
        _, few_gb = batch(scans[:2], 1)  # first, as it also fills the cache of compiled code
        one_s, many_gb = batch(scans, 1)
        two_s, two_gb = batch(scans, 2)
    print(f"peak memory, one job: {few_gb:.2f} GB for 2 scans, {many_gb:.2f} GB for {args.scans}")
    print(f"peak memory, two jobs: {two_gb:.2f} GB")
    print(f"{args.scans} scans: {one_s:.0f} s with one job, {two_s:.0f} s with two")
    print(f"speed-up: {one_s / two_s:.2f} (at least {LEAST_SPEED_UP})")
    return one_s / two_s < LEAST_SPEED_UP or many_gb > MOST_GROWTH * few_gb


if __name__ == "__main__":
    sys.exit(main())
