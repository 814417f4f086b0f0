"""Starts wbgen, its rivals and their servers, each on its own core."""

import contextlib
import json
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
WITNESS = "127.0.0.1:/export"
VETH = "wb0"
VETH_SERVER = "192.0.2.2"
# The exits that leave a result: valid, or not.
RAN = (0, 3)

Json = dict[str, Any]


class BenchError(Exception):
    """A part cannot give a figure that could be trusted."""


def output(*command: object) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise BenchError(f"{' '.join(map(str, command))}: {done.stderr.strip()}")
    return done.stdout


@contextlib.contextmanager
def started(*command: object, errors: int | None = None) -> Iterator["subprocess.Popen[str]"]:
    words = list(map(str, command))
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=errors, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


def await_port(server: "subprocess.Popen[str]", host: str) -> None:
    deadline = time.monotonic() + 60
    while server.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(OSError), socket.create_connection((host, 2049), timeout=1):
            return
        time.sleep(0.02)
    fate = "did not listen in time" if server.poll() is None else f"exited with {server.returncode}"
    raise BenchError(f"the server {fate}: {server.args!r}")


@contextlib.contextmanager
def veth_pair() -> Iterator[list[str]]:
    """Yields the words that run a command at the far end."""
    with started("unshare", "--net", "sh", "-c", "echo; exec sleep infinity") as holder:
        assert holder.stdout
        holder.stdout.readline()
        far = ["nsenter", "--target", str(holder.pid), "--net"]
        output(*f"ip link add name {VETH} type veth peer name {VETH} netns {holder.pid}".split())
        for end, address in [([], "192.0.2.1"), (far, VETH_SERVER)]:
            output(*end, "ip", "address", "add", f"{address}/24", "dev", VETH)
            output(*end, "ip", "link", "set", VETH, "up")
        try:
            yield far
        finally:
            output("ip", "link", "delete", VETH)


@dataclass
class Bench:
    binary: Path
    earlier_binary: Path | None
    work: Path
    client_cpu: int
    server_cpu: int
    pairs: int
    seconds: float
    mixes: Sequence[str] | None
    many_files: int
    memory_seconds: float
    memory_rate: int

    def chosen(self, mix: str) -> bool:
        return self.mixes is None or mix in self.mixes

    def tool(self, name: str) -> Path:
        binary = self.work / name
        if not binary.exists():
            libraries = ["-lnfs"] if name == "libnfs-driver" else []
            output("cc", "-O2", "-o", binary, ROOT / "tools" / f"{name}.c", *libraries)
        return binary

    def cipher_bytes_per_s(self, cipher: str, direction: str) -> float:
        """What the cipher does alone on the client's core, with the ring of wbgen's own build."""
        binary, deps = self.work / "cipher", self.binary.parent / "deps"
        if not binary.exists():
            ring = max(deps.glob("libring-*.rlib"), key=lambda it: it.stat().st_mtime, default=None)
            if ring is None:
                raise BenchError(f"{deps} lacks ring: give WBGEN where cargo has built it")
            flags = ["--edition=2024", "-O", "-L", deps, "--extern", f"ring={ring}", "-o", binary]
            output("rustc", *flags, ROOT / "tools" / "cipher.rs")
        command = ["taskset", "-c", self.client_cpu, binary, cipher, direction, self.seconds]
        return float(output(*command))

    @contextlib.contextmanager
    def witness(self, *arguments: str) -> Iterator[Json]:
        """A fresh witness. After the block, the yielded object holds what it counted."""
        seen: Json = {}
        with started("taskset", "-c", self.server_cpu, self.tool("witness"), *arguments) as server:
            await_port(server, "127.0.0.1")
            yield seen
            server.terminate()
            counts = server.communicate()[0]
            if not counts:
                raise BenchError(f"the witness ended early, with status {server.returncode}")
            seen.update(json.loads(counts))

    def rival_rate(self, tool: str, mix: str, depth: int) -> float:
        command = ["taskset", "-c", self.client_cpu, self.tool(tool), mix, self.seconds, depth]
        with self.witness():
            return float(output(*command))

    def spinner_lag_us(self) -> float:
        return float(output("taskset", "-c", self.client_cpu, self.tool("spinner"), self.seconds))

    def command(self, target: str, *flags: object, seconds: float | None = None) -> list[str]:
        duration = f"{round(1000 * (seconds or self.seconds))}ms"
        fixed = ["--warmup", "200ms", "--threads", "1"]
        fixed += [] if "--fill" in flags else ["--fill", "sparse"]
        fixed += [] if {"--connections", "--clients"} & set(flags) else ["--connections", "1"]
        words = [self.binary, target, *flags, "--duration", duration, "--cpus", self.client_cpu]
        return [*map(str, words), *fixed, "--json", "-"]

    def trial(self, target: str, *flags: object) -> Json:
        command = self.command(target, *flags)
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        return trial_in(done.returncode, done.stdout, done.stderr)

    def witnessed_trial(self, *flags: object) -> Json:
        """A trial whose calls, and whose bytes, the witness has seen too."""
        with self.witness() as seen:
            trial = self.trial(WITNESS, *flags)
        claimed = max(trial["counts"]["ok"], 0.98 * trial["achieved_rate"] * trial["duration_s"])
        read, written = (trial["ops"].get(op, {}).get("bytes", 0) for op in ("read", "write"))
        has_seen_bytes = seen["bytes_read"] >= read and seen["bytes_written"] >= written
        if sum(seen["calls"]) < claimed or not has_seen_bytes:
            raise BenchError(
                f"wbgen reports {trial['counts']}, but the witness saw {seen['calls']}"
            )
        return trial


def trial_in(status: int, result: str, errors: str) -> Json:
    if status not in RAN:
        raise BenchError(f"wbgen exited with {status}: {errors.strip()}")
    trial: Json = json.loads(result)["trials"][0]
    if trial["counts"]["failed"] or trial["counts"]["timed_out"]:
        raise BenchError(f"calls failed: {trial['counts']}")
    return trial
