"""Holds wbgen's speed against its targets, on one core, inside private namespaces.

Both sides of a comparison run in turn, and the median of the pairs' ratios counts, since a
machine's speed drifts. Exits with 3 if a target is missed, and with 1 if a part cannot run.
"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import ROOT, Bench, BenchError
from parts import MIXES, PARTS


def positive(text: str) -> float:
    if not 0 < float(text) < 1e9:
        raise ValueError(text)
    return float(text)


def count(text: str) -> int:
    return int(positive(str(int(text))))


def arguments() -> argparse.Namespace:
    listing = "\n".join(f"  {name:9}{part.__doc__}" for name, part in PARTS.items())
    parser = argparse.ArgumentParser(
        prog="scripts/bench",
        description=__doc__,
        epilog=f"parts:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help="which to run (default: all)")
    add("--mix", action="append", choices=MIXES, help="only this mix")
    add("--pairs", type=count, default=9, help="pairs of runs for each figure (default: 9)")
    add("--seconds", type=positive, default=1, help="length of each run (default: 1)")
    add("--earlier", type=Path, metavar="WBGEN", help="for `earlier`: an earlier binary")
    add("--many-files", type=count, default=5_000_000, help="for `files` (default: 5000000)")
    add("--memory-seconds", type=positive, default=600, help="for `memory` (default: 600)")
    add("--memory-rate", type=count, default=100_000, help="for `memory` (default: 100000)")
    add("--cpus", type=int, nargs=2, metavar=("CLIENT", "SERVER"), help="(default: the first two)")
    add("--inside", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    for name in set(options.parts) - set(PARTS):
        parser.error(f"no part is named {name!r}; there are: {', '.join(PARTS)}")
    allowed = sorted(os.sched_getaffinity(0))
    options.cpus = options.cpus or allowed[:2]
    if len(set(options.cpus) & set(allowed)) < 2:
        parser.error(f"the client and the server each need a core of their own, from {allowed}")
    return options


def run_isolated() -> int:
    """Builds wbgen and runs this program again, where nothing leaks out or outlives it."""
    if os.geteuid() != 0:
        raise BenchError("making namespaces needs root: sudo WBGEN=target/release/wbgen ...")
    if "WBGEN" not in os.environ:
        subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=ROOT, check=True)
        target = ROOT / os.environ.get("CARGO_TARGET_DIR", "target")
        os.environ["WBGEN"] = str(target / "release/wbgen")
    unshare = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
    with tempfile.TemporaryDirectory(prefix="wbgen-bench-") as work:
        again = [sys.executable, "-B", *sys.argv, "--inside", work]
        return subprocess.run([*unshare, *again], check=False).returncode


def run_parts(options: argparse.Namespace) -> int:
    if os.getpid() != 1:
        raise BenchError("--inside is for this program's own use")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    bench = Bench(
        binary=Path(os.environ["WBGEN"]).resolve(),
        earlier_binary=options.earlier and options.earlier.resolve(),
        work=options.inside,
        client_cpu=options.cpus[0],
        server_cpu=options.cpus[1],
        pairs=options.pairs,
        seconds=options.seconds,
        mixes=options.mix,
        many_files=options.many_files,
        memory_seconds=options.memory_seconds,
        memory_rate=options.memory_rate,
    )
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    models = (line.partition(": ")[2] for line in lines if line.startswith("model name"))
    print(f"{next(models, platform.machine())}, Linux {platform.release()}")
    print(f"medians of {bench.pairs} pairs of {bench.seconds:g} s runs", flush=True)
    missed = failed = False
    for name in options.parts or PARTS:
        try:
            for finding in PARTS[name](bench):
                missed |= not finding.met
                print(f"{name:9}{'met' if finding.met else 'MISSED':7}{finding.text}", flush=True)
        except BenchError as error:
            failed = True
            print(f"{name:9}could not run: {error}", file=sys.stderr)
    return 1 if failed else 3 if missed else 0


def main() -> int:
    options = arguments()
    try:
        return run_parts(options) if options.inside else run_isolated()
    except (BenchError, OSError, subprocess.CalledProcessError) as error:
        print(f"bench: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
