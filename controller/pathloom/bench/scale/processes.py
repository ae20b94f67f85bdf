"""Controllers as processes on loopback, and what Linux says that they use."""

import os
import re
import socket
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from pathloom.model.errors import InputError, RunError


@dataclass(frozen=True)
class Manager:
    """A running `ryu-manager`."""

    process: subprocess.Popen[bytes]
    log_file: Path

    def log(self) -> str:
        return self.log_file.read_text(errors="replace")

    def require_running(self) -> None:
        if self.process.poll() is not None:
            raise RunError(f"the controller stopped:\n{self.log()[-2000:]}")

    def cpu_seconds(self) -> float:
        return sum(map(int, _stat(self.process.pid)[11:13])) / os.sysconf("SC_CLK_TCK")

    def peak_megabytes(self) -> tuple[float, float]:
        """Of the process itself, and of its children together."""
        children = 0.0
        for pid in filter(str.isdigit, os.listdir("/proc")):
            with suppress(OSError):
                children += _peak(pid) if int(_stat(pid)[1]) == self.process.pid else 0
        return _peak(self.process.pid), children


@contextmanager
def run_manager(arguments: Sequence[str], log_file: Path, **environment: str) -> Iterator[Manager]:
    """It runs in the log's folder, so that no package in ours can take the place of the one on PYTHONPATH."""
    command = [sys.executable, "-m", "pathloom.openflow.launcher", *arguments]
    with log_file.open("wb") as log:
        process = subprocess.Popen(
            command, env=os.environ | environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log, cwd=log_file.parent
        )
    try:
        yield Manager(process, log_file)
    finally:
        process.kill()
        process.wait()


def package_folder(checkout: str) -> Path:
    """What PYTHONPATH must name for the controller of another checkout to run."""
    folder = Path(checkout).resolve() / "controller"
    if not (folder / "pathloom" / "__init__.py").is_file():
        raise InputError(f"the baseline {checkout} is no checkout of Pathloom: it has no controller/pathloom")
    return folder


def free_ports(count: int) -> list[int]:
    with ExitStack() as held:
        return [held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


def _stat(pid: int | str) -> list[str]:
    """The fields after the command's name."""
    return Path(f"/proc/{pid}/stat").read_text(errors="replace").rpartition(")")[2].split()


def _peak(pid: int | str) -> float:
    status = Path(f"/proc/{pid}/status").read_text(errors="replace")
    return sum(map(int, re.findall(r"VmHWM:\s*(\d+)", status))) * 1024 / 1e6
