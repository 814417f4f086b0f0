"""The comparisons, each with its target."""

import subprocess
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median

from harness import (
    VETH,
    VETH_SERVER,
    WITNESS,
    Bench,
    BenchError,
    await_port,
    started,
    trial_in,
    veth_pair,
)

MIXES = {
    "getattr": ["--mix", "getattr:1"],
    "read4k": ["--mix", "read:1", "--io-size", "4096", "--file-size", "1048576"],
    "spec97": ["--mix", "spec97"],
}
FILES = 10_000
DEPTHS = (128, 512)
LIBNFS_DEPTHS = (4, 16, 64, 256, 1024)
UDP_DEPTHS = (64, 256)
MAX_P99_LAG_US = 200
MAX_GROWTH = 0.05


@dataclass
class Finding:
    text: str
    met: bool


def compare(
    bench: Bench, title: str, ours: Callable[[], float], theirs: Callable[[], float], least: float
) -> Finding:
    """Takes turns in going first, so that a drift favours neither side."""
    pairs = [(ours(), theirs()) if i % 2 else (theirs(), ours())[::-1] for i in range(bench.pairs)]
    if not all(a and b for a, b in pairs):
        raise BenchError(f"{title}: a run got no reply")
    ratios = [a / b for a, b in pairs]
    rates = " against ".join(f"{median(side):,.0f}/s" for side in zip(*pairs, strict=True))
    spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
    text = f"{title}: {rates}, ratio {median(ratios):.2f} ({spread}); target {least:g}"
    return Finding(text, median(ratios) >= least)


def closed_rate(bench: Bench, mix: str, depth: int, files: int = FILES) -> float:
    trial = bench.witnessed_trial(*MIXES[mix], "--files", files, "--rate", "max", "--depth", depth)
    if mix == "read4k" and trial["ops"]["read"]["bytes"] < 4096 * trial["counts"]["ok"]:
        raise BenchError("the reads were shorter than 4 KiB")
    return float(trial["achieved_rate"])


def best_closed_rate(bench: Bench, mix: str) -> float:
    return max(closed_rate(bench, mix, depth) for depth in DEPTHS)


def best_rival_rate(bench: Bench, tool: str, mix: str, depths: tuple[int, ...]) -> float:
    return max(bench.rival_rate(tool, mix, depth) for depth in depths)


def floor(bench: Bench) -> Iterator[Finding]:
    """against a sender of canned calls that keeps no books"""
    for mix, least in [("getattr", 0.35), ("read4k", 0.75), ("spec97", 0.5)]:
        if bench.chosen(mix):
            theirs = partial(best_rival_rate, bench, "floor", mix, DEPTHS)
            yield compare(bench, mix, partial(best_closed_rate, bench, mix), theirs, least)


def libnfs(bench: Bench) -> Iterator[Finding]:
    """against libnfs's asynchronous API at its best depth"""
    for mix, least in [("getattr", 10), ("read4k", 3)]:
        if bench.chosen(mix):
            ranked = sorted(LIBNFS_DEPTHS, key=partial(bench.rival_rate, "libnfs-driver", mix))
            depths = (ranked[-1], ranked[-2])
            theirs = partial(best_rival_rate, bench, "libnfs-driver", mix, depths)
            title = f"{mix} (libnfs at depth {depths[0]} or {depths[1]})"
            yield compare(bench, title, partial(best_closed_rate, bench, mix), theirs, least)


def paced(bench: Bench) -> Iterator[Finding]:
    """an open loop at half of the closed loop's rate"""
    for mix in filter(bench.chosen, MIXES):
        trials = []
        for _ in range(bench.pairs):
            rate = round(best_closed_rate(bench, mix) / 2)
            trials.append(bench.witnessed_trial(*MIXES[mix], "--files", FILES, "--rate", rate))
        lags_us = [trial["lag_us"]["p99"] for trial in trials]
        ok = sum(trial["verdict"] == "ok" for trial in trials)
        text = (
            f"{mix}: {median(trial['offered_rate'] for trial in trials):,.0f}/s, "
            f"{ok} of {len(trials)} ok, p99 lag {median(lags_us):.0f} µs "
            f"({min(lags_us):.0f} to {max(lags_us):.0f}); target ok, under {MAX_P99_LAG_US} µs"
        )
        yield Finding(text, 2 * ok > len(trials) and median(lags_us) < MAX_P99_LAG_US)


def veth_rate(bench: Bench, far: list[str], client: list[str], server: list[str]) -> float:
    serve = [bench.binary, "serve", "--listen", f"{VETH_SERVER}:2049", "--cpus", bench.server_cpu]
    target = f"nfs://{VETH_SERVER}/export?nfsport=2049&mountport=2049"
    flags = [*MIXES["getattr"], "--files", FILES, "--transport", "udp", "--rate", "max", *client]
    with started(*far, *serve, *server, errors=subprocess.DEVNULL) as process:
        await_port(process, VETH_SERVER)
        trials = [bench.trial(target, *flags, "--depth", depth) for depth in UDP_DEPTHS]
    return float(max(trial["achieved_rate"] for trial in trials))


def xdp(bench: Bench) -> Iterator[Finding]:
    """AF_XDP against UDP over io_uring, on a veth pair"""
    bypass, uring = ["--io", "xdp", "--interface", VETH], ["--io", "uring"]
    with veth_pair() as far:
        ours = partial(veth_rate, bench, far, bypass, bypass)
        for title, server in [("a server on sockets", []), ("the same AF_XDP server", bypass)]:
            theirs = partial(veth_rate, bench, far, uring, server)
            yield compare(bench, f"getattr (io_uring with {title})", ours, theirs, 1.8)


def files(bench: Bench) -> Iterator[Finding]:
    """spec97 on 5 million files against 50,000"""
    rate = partial(closed_rate, bench, "spec97", DEPTHS[-1])
    title = f"spec97 on {bench.many_files:,} and 50,000 files"
    yield compare(bench, title, partial(rate, bench.many_files), partial(rate, 50_000), 0.7)


def memory(bench: Bench) -> Iterator[Finding]:
    """resident memory over a 10-minute run"""
    seconds = bench.memory_seconds
    flags = [*MIXES["spec97"], "--files", 50_000, "--rate", bench.memory_rate]
    command, resident_kib = bench.command(WITNESS, *flags, seconds=seconds), []
    with bench.witness(), started(*command, errors=subprocess.PIPE) as process:
        while True:
            try:
                result, errors = process.communicate(timeout=seconds / 100)
                break
            except subprocess.TimeoutExpired:
                lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
                resident_kib += [int(line.split()[1]) for line in lines if line.startswith("VmRSS")]
    ran_s = trial_in(process.returncode, result, errors)["duration_s"]
    tenth = len(resident_kib) // 10
    if not tenth or ran_s < 0.9 * seconds:
        raise BenchError(f"the run ended after {ran_s:g} s")
    # The first tenth holds the set-up.
    early, late = median(resident_kib[tenth : 2 * tenth]), median(resident_kib[-tenth:])
    text = (
        f"spec97 at {bench.memory_rate:,}/s for {seconds:g} s: {early / 1024:.1f} MiB in the second "
        f"tenth, {late / 1024:.1f} MiB in the last; target within {MAX_GROWTH:.0%}"
    )
    yield Finding(text, late <= early * (1 + MAX_GROWTH))


PARTS = {part.__name__: part for part in (floor, libnfs, paced, xdp, files, memory)}
