"""The comparisons, each with its target."""

import os
import shlex
import subprocess
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from statistics import median

from harness import (
    VETH,
    VETH_SERVER,
    WITNESS,
    Bench,
    BenchError,
    Json,
    await_port,
    started,
    trial_in,
    veth_pair,
)

MIXES = {
    "getattr": ["--mix", "getattr:1"],
    "read64": ["--mix", "read:1", "--io-size", "64", "--file-size", "1048576"],
    "read4k": ["--mix", "read:1", "--io-size", "4096", "--file-size", "1048576"],
    "spec97": ["--mix", "spec97"],
    "read1m": ["--mix", "read:1", "--io-size", "1MiB", "--file-size", "16MiB"],
    "write1m": ["--mix", "write:1", "--io-size", "1MiB", "--file-size", "16MiB"],
}
# These are rated by the client's busy time, since the server may bound them.
LARGE = ("read1m", "write1m")
BY_VERSION = ("getattr", "spec97")
BYTES_PER_CALL = {"read64": 64, "read4k": 4096, "read1m": 1 << 20, "write1m": 1 << 20}
FILES = 10_000
# So few stay open, and so keep their layouts.
OPEN_FILES = 500
DEPTHS = (128, 512)
LARGE_DEPTHS = (16,)
LIBNFS_DEPTHS = (4, 16, 64, 256, 1024)
LIBNFS_LARGE_DEPTHS = (1, 2, 4, 16)
UDP_DEPTHS = (64, 256)
# The shares of the floor that an open loop is offered, until one is `ok`.
LADDER = (0.8, 0.7, 0.65, 0.6, 0.5, 0.45, 0.4, 0.35, 0.3, 0.25, 0.2, 0.15, 0.1)
MAX_LAG_RATIO = 3
FARM_CLIENTS = 10_000
FARM_RATE = 30_000
MAX_FARM_MIB = 450
MAX_FARM_SET_UP_S = 10
MAX_GROWTH = 0.05
SLOW_STATE_BELOW = 0.7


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
    return judge(title, pairs, least)


def judge(title: str, pairs: list[tuple[float, float]], least: float) -> Finding:
    ratios = [a / b for a, b in pairs]
    rates = " against ".join(f"{median(side):,.0f}/s" for side in zip(*pairs, strict=True))
    spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
    text = f"{title}: {rates}, ratio {median(ratios):.2f} ({spread}); target {least:g}"
    # A virtual machine's cores may share a cache at one time and not at another.
    fastest = max(b for _, b in pairs)
    slow = [a / b for a, b in pairs if b < SLOW_STATE_BELOW * fastest]
    if slow:
        fast = [a / b for a, b in pairs if b >= SLOW_STATE_BELOW * fastest]
        text += f"; {median(fast):.2f} in {len(fast)} fast, {median(slow):.2f} in {len(slow)} slow"
    return Finding(text, median(ratios) >= least)


def closed_rate(bench: Bench, mix: str, depth: int, files: int = FILES) -> float:
    trial = bench.witnessed_trial(*MIXES[mix], "--files", files, "--rate", "max", "--depth", depth)
    moved_bytes = sum(op["bytes"] for op in trial["ops"].values())
    if moved_bytes < BYTES_PER_CALL.get(mix, 0) * trial["counts"]["ok"]:
        raise BenchError(f"{mix}: the calls moved less data than they should")
    return float(trial["achieved_rate"] / (trial["busy_share"] if mix in LARGE else 1))


def depths_for(mix: str) -> tuple[int, ...]:
    return LARGE_DEPTHS if mix in LARGE else DEPTHS


def best_closed_rate(bench: Bench, mix: str) -> float:
    return max(closed_rate(bench, mix, depth) for depth in depths_for(mix))


def best_rival_rate(bench: Bench, tool: str, mix: str, depths: tuple[int, ...]) -> float:
    return max(bench.rival_rate(tool, mix, depth) for depth in depths)


def floor_rate(bench: Bench, mix: str) -> float:
    return best_rival_rate(bench, "floor", mix, depths_for(mix))


def floor(bench: Bench) -> Iterator[Finding]:
    """against a sender of canned calls that keeps no books"""
    for mix, least in [("getattr", 0.55), ("read4k", 0.85), ("spec97", 0.8), ("read1m", 0.85)]:
        if bench.chosen(mix):
            ours, theirs = partial(best_closed_rate, bench, mix), partial(floor_rate, bench, mix)
            yield compare(bench, mix, ours, theirs, least)


def libnfs(bench: Bench) -> Iterator[Finding]:
    """against libnfs's asynchronous API at its best depth"""
    targets = {"getattr": 10, "read64": 18, "read4k": 3, "read1m": 1, "write1m": 1}
    for mix, least in targets.items():
        if bench.chosen(mix):
            depths = LIBNFS_LARGE_DEPTHS if mix in LARGE else LIBNFS_DEPTHS
            *_, second, best = sorted(depths, key=partial(bench.rival_rate, "libnfs-driver", mix))
            theirs = partial(best_rival_rate, bench, "libnfs-driver", mix, (best, second))
            title = f"{mix} (libnfs at depth {best} or {second})"
            yield compare(bench, title, partial(best_closed_rate, bench, mix), theirs, least)


def paced_trial(bench: Bench, mix: str, rate: float) -> Json:
    load = ["--rate", round(rate), "--connections", 16, "--max-latency", "5ms"]
    return bench.witnessed_trial(*MIXES[mix], "--files", FILES, *load)


def highest_paced_rate(bench: Bench, mix: str, floor: float) -> float:
    trials = (paced_trial(bench, mix, floor * share) for share in LADDER)
    return next((trial["achieved_rate"] for trial in trials if trial["verdict"] == "ok"), 0.0)


def paced(bench: Bench) -> Iterator[Finding]:
    """the highest `ok` open loop on 16 connections against the floor, and the lag at half of it"""
    for mix, least in [("getattr", 0.5), ("spec97", 0.65)]:
        if not bench.chosen(mix):
            continue
        rates, lags_us = [], []
        for _ in range(bench.pairs):
            floor = floor_rate(bench, mix)
            rates.append((highest := highest_paced_rate(bench, mix, floor), floor))
            if highest:
                lag_us = paced_trial(bench, mix, highest / 2)["lag_us"]["p99"]
                lags_us.append((lag_us, bench.spinner_lag_us()))
        yield judge(mix, rates, least)
        if lags_us:
            ours, bare = (
                f"{median(side):.3g} µs ({min(side):.3g} to {max(side):.3g})"
                for side in zip(*lags_us, strict=True)
            )
            text = f"{mix}: p99 lag {ours}, a bare loop's {bare}; target {MAX_LAG_RATIO} times"
            yield Finding(text, median(a / b for a, b in lags_us) <= MAX_LAG_RATIO)


def veth_rate(
    bench: Bench, far: list[str], client: list[str], server: list[str], sender: Bench | None = None
) -> float:
    serve = [bench.binary, "serve", "--listen", f"{VETH_SERVER}:2049", "--cpus", bench.server_cpu]
    target = f"nfs://{VETH_SERVER}/export?nfsport=2049&mountport=2049"
    flags = [*MIXES["getattr"], "--files", FILES, "--transport", "udp", "--rate", "max", *client]
    with started(*far, *serve, *server, errors=subprocess.DEVNULL) as process:
        await_port(process, VETH_SERVER)
        trials = [(sender or bench).trial(target, *flags, "--depth", depth) for depth in UDP_DEPTHS]
    return float(max(trial["achieved_rate"] for trial in trials))


def busy_rate(
    bench: Bench, mix: str, *flags: object, sender: Bench | None = None, layouts: str | None = None
) -> float:
    """Calls of the mix for each second that the client is busy, against a fresh `wbgen serve`."""
    serve = [bench.binary, "serve", "--listen", "127.0.0.1:2049", "--cpus", bench.server_cpu]
    target = "nfs://127.0.0.1/export?nfsport=2049&mountport=2049"
    serve += ["--pnfs", layouts] if layouts else []
    depth = LARGE_DEPTHS[-1] if mix in LARGE else DEPTHS[-1]
    load = [*MIXES[mix], "--files", OPEN_FILES if layouts else FILES, "--rate", "max", *flags]
    load += ["--depth", depth]
    with started(*serve, errors=subprocess.DEVNULL) as process:
        await_port(process, "127.0.0.1")
        trial = (sender or bench).trial(target, *load)
    # The rate leaves out the calls that version 4 adds, and the busy time has their cost.
    return float(trial["achieved_rate"] / trial["busy_share"])


def versions(bench: Bench) -> Iterator[Finding]:
    """NFSv4.1 against version 3, by the client's busy time"""
    for mix, least in [("getattr", 0.75), ("spec97", 0.85)]:
        if bench.chosen(mix):
            rate = partial(busy_rate, bench, mix, "--nfs-version")
            title = f"{mix} under 4.1 and 3, by busy time"
            yield compare(bench, title, partial(rate, "4.1"), partial(rate, "3"), least)


def witnessed_busy_rate(bench: Bench, mix: str) -> float:
    load = [*MIXES[mix], "--files", FILES, "--rate", "max", "--depth", DEPTHS[-1]]
    trial = bench.witnessed_trial(*load)
    return float(trial["achieved_rate"] / trial["busy_share"])


def reads(bench: Bench) -> Iterator[Finding]:
    """READs of 64 bytes against GETATTRs, by the client's busy time"""
    ours, theirs = (partial(witnessed_busy_rate, bench, mix) for mix in ("read64", "getattr"))
    yield compare(bench, "read64 and getattr, by busy time", ours, theirs, 0.7)


def farm_trial(bench: Bench, *flags: object) -> tuple[Json, float]:
    """With the client's peak resident memory, in MiB."""
    serve = [bench.binary, "serve", "--listen", "127.0.0.1:2049", "--cpus", bench.server_cpu]
    target = "nfs://127.0.0.1/export?nfsport=2049&mountport=2049"
    with started(*serve, errors=subprocess.DEVNULL) as server:
        await_port(server, "127.0.0.1")
        command = bench.command(target, *flags, "--files", FILES, seconds=max(bench.seconds, 1))
        with started(*command, errors=subprocess.DEVNULL) as process:
            assert process.stdout
            result = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
    return trial_in(os.waitstatus_to_exitcode(status), result, ""), usage.ru_maxrss / 1024


def farm_rate(bench: Bench, count: int, version: str) -> float:
    """Each client has one call in flight."""
    load = ["--clients", count, "--rate", "max", "--depth", count, "--nfs-version", version]
    trial = farm_trial(bench, *MIXES["getattr"], *load)[0]
    return float(trial["achieved_rate"] / trial["busy_share"])


def clients(bench: Bench) -> Iterator[Finding]:
    """10,000 clients on one worker, and the cost of their calls against that of 16"""
    for version in ("3", "4.1"):
        load = ["--clients", FARM_CLIENTS, "--rate", FARM_RATE, "--nfs-version", version]
        trial, resident_mib = farm_trial(bench, *MIXES["spec97"], *load)
        set_up_s = trial["clients"]["connect_s"] + trial["clients"]["sessions_s"]
        yield Finding(
            f"spec97 under {version} at {FARM_RATE:,}/s: {trial['verdict']}, {resident_mib:.0f} MiB, "
            f"set-up {set_up_s:.1f} s; target ok, {MAX_FARM_MIB} MiB, {MAX_FARM_SET_UP_S} s",
            trial["verdict"] == "ok"
            and resident_mib <= MAX_FARM_MIB
            and set_up_s < MAX_FARM_SET_UP_S,
        )
        many, few = (partial(farm_rate, bench, count, version) for count in (FARM_CLIENTS, 16))
        title = f"getattr under {version} from {FARM_CLIENTS:,} and 16 clients, by busy time"
        yield compare(bench, title, many, few, 0.33)


def pnfs(bench: Bench) -> Iterator[Finding]:
    """READs under layouts against plain NFSv4.1, by the client's busy time"""
    for mix, least in [("read1m", 0.9), ("read4k", 0.8)]:
        for layouts in ("files", "flexfiles") if bench.chosen(mix) else ():
            rate = partial(busy_rate, bench, mix, "--nfs-version", "4.1", layouts=layouts)
            title = f"{mix} with {layouts} layouts and without, by busy time"
            yield compare(bench, title, partial(rate, "--pnfs"), rate, least)


def kept_rate(bench: Bench, *flags: object) -> float:
    load = [*MIXES["spec97"], "--files", FILES, "--rate", "max", "--depth", DEPTHS[-1], *flags]
    with bench.witness("keep"):
        trial = bench.trial(WITNESS, *load, "--fill", "data")
    return float(trial["achieved_rate"] / trial["busy_share"])


def verify(bench: Bench) -> Iterator[Finding]:
    """spec97 with --verify and without, by the client's busy time"""
    ours, theirs = partial(kept_rate, bench, "--verify"), partial(kept_rate, bench)
    yield compare(bench, "spec97 with --verify and without, by busy time", ours, theirs, 0.7)


def tls_trial(bench: Bench, mix: str, has_tls: bool) -> Json:
    serve = [bench.binary, "serve", "--listen", "127.0.0.1:2049", "--cpus", bench.server_cpu]
    target = "nfs://127.0.0.1/export?nfsport=2049&mountport=2049"
    load = [*MIXES[mix], "--files", FILES, "--rate", "max", "--depth", depths_for(mix)[-1]]
    with started(*serve, "--tls", errors=subprocess.DEVNULL) as process:
        assert process.stdout
        advice = next((line for line in process.stdout if line.startswith("for TLS add:")), None)
        if advice is None:
            raise BenchError("the server offers no TLS")
        return bench.trial(target, *load, *(shlex.split(advice)[3:] if has_tls else []))


def tls_rate(bench: Bench, mix: str, has_tls: bool) -> float:
    trial = tls_trial(bench, mix, has_tls)
    return float(trial["achieved_rate"] / trial["busy_share"])


def rate_with_bare_cipher(bench: Bench, mix: str, cipher: str) -> float:
    """As if a call cost what it does over plain TCP, and its data what the cipher takes alone."""
    bytes_per_s = bench.cipher_bytes_per_s(cipher, "open" if mix == "read1m" else "seal")
    return 1 / (1 / tls_rate(bench, mix, False) + BYTES_PER_CALL[mix] / bytes_per_s)


def tls(bench: Bench) -> Iterator[Finding]:
    """TLS against plain TCP and the cipher alone, by the client's busy time"""
    cipher = tls_trial(bench, "getattr", True)["protocol"]["tls_cipher"]
    if bench.chosen("getattr"):
        ours, theirs = (partial(tls_rate, bench, "getattr", has_tls) for has_tls in (True, False))
        yield compare(bench, f"getattr with {cipher} and without", ours, theirs, 0.6)
    for mix in filter(bench.chosen, LARGE):
        ours = partial(tls_rate, bench, mix, True)
        theirs = partial(rate_with_bare_cipher, bench, mix, cipher)
        yield compare(bench, f"{mix} against plain TCP plus {cipher} alone", ours, theirs, 0.7)


def earlier(bench: Bench) -> Iterator[Finding]:
    """both versions, large WRITEs and UDP against the binary that --earlier names"""
    if bench.earlier_binary is None:
        return
    old = replace(bench, binary=bench.earlier_binary)
    for mix in filter(bench.chosen, BY_VERSION):
        for version in ("3", "4.1"):
            rate = partial(busy_rate, bench, mix, "--nfs-version", version)
            title = f"{mix} under {version}, by busy time"
            yield compare(bench, title, rate, partial(rate, sender=old), 0.97)
    if bench.chosen("write1m"):
        ours, theirs = (partial(best_closed_rate, side, "write1m") for side in (bench, old))
        yield compare(bench, "write1m", ours, theirs, 0.97)
    if bench.chosen("getattr"):
        with veth_pair() as far:
            udp_rate = partial(veth_rate, bench, far, ["--io", "uring"], [])
            yield compare(bench, "getattr over UDP", udp_rate, partial(udp_rate, old), 0.97)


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


PARTS = {
    part.__name__: part
    for part in (floor, libnfs, paced, versions, reads, clients, pnfs, verify, tls)
    + (earlier, xdp, files, memory)
}
