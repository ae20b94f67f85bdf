"""A network namespace, a scratch folder and the processes in them, all gone afterwards."""

import ctypes
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from pathloom.lab import janitor
from pathloom.model.errors import RunError

_CLONE_NEWNET = 0x40000000
_SYSTEM_PATH = "/usr/local/sbin:/usr/sbin:/sbin"
_PACKAGES = {
    "ovs-vswitchd": "openvswitch-switch",
    "mnexec": "mininet",
    "ifconfig": "net-tools",
    "ip": "iproute2",
    "ethtool": "ethtool",
    "ping": "iputils-ping",
    "iperf": "iperf",
}


def missing() -> str:
    """What this machine lacks for a lab, as advice to its user; empty if nothing."""
    if sys.platform != "linux":
        return "the lab needs Linux; use a virtual machine or the Docker image"
    needs = []
    if packages := [package for tool, package in _PACKAGES.items() if not shutil.which(tool, path=_search_path())]:
        needs.append(f"system packages (apt-get install {' '.join(packages)})")
    if os.geteuid() != 0:
        needs.append("root, to make network namespaces (run it with sudo)")
    return f"the lab needs {' and '.join(needs)}" if needs else ""


def _search_path() -> str:
    """With our own commands too, for use at the Mininet prompt."""
    return f"{os.environ.get('PATH', os.defpath)}:{_SYSTEM_PATH}:{Path(sys.executable).parent}"


def run(*command: object, stdin: str = "") -> str:
    """The output of a command that must succeed."""
    words = [str(word) for word in command]
    done = subprocess.run(words, input=stdin, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise RunError(f"{' '.join(words)[:200]} failed: {done.stderr.strip() or done.stdout.strip()}")
    return done.stdout


def eventually(condition: Callable[[], object], seconds: float = 30) -> bool:
    """Whether the condition comes true in time."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True


class Sandbox(ExitStack):
    """Inside the `with` block the calling thread, and every thread and process it starts, has a network of its own.

    Processes started inside the block end with it.
    """

    def __enter__(self) -> Any:
        if advice := missing():
            raise RunError(advice)
        try:
            self._open()
        except BaseException:
            self.close()
            raise
        return self

    def _open(self) -> None:
        self._children: list[subprocess.Popen] = []
        # A Unix socket's path has room for 107 bytes, and Open vSwitch keeps its sockets here.
        parent = tempfile.gettempdir() if len(tempfile.gettempdir()) < 50 else "/tmp"
        self.folder = Path(tempfile.mkdtemp(prefix="pathloom-lab-", dir=parent))
        command = [sys.executable, "-I", "-S", janitor.__file__, str(self.folder)]
        self._janitor = subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)
        self.callback(self._reap)
        self.enter_context(_network_namespace())
        self.set_environment(**{janitor.MARK: str(self.folder)}, PATH=_search_path())
        _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 65536), most_files))
        run("ip", "link", "set", "lo", "up")

    def set_environment(self, **values: str) -> None:
        for name, value in values.items():
            if name in os.environ:
                self.callback(os.environ.__setitem__, name, os.environ[name])
            else:
                self.callback(os.environ.pop, name, None)
            os.environ[name] = value

    def spawn(self, command: Sequence[object], **options: Any) -> subprocess.Popen:
        """Start a process, by default in a session of its own, where the terminal's Ctrl-C does not reach it."""
        options = {"stdin": subprocess.DEVNULL, "text": True, "start_new_session": True, **options}
        child = subprocess.Popen([str(word) for word in command], **options)
        self._children = [*(other for other in self._children if other.returncode is None), child]
        return child

    def _reap(self) -> None:
        self._janitor.communicate(b"\n")
        for child in self._children:
            child.kill()
            with child:
                pass


@contextmanager
def _network_namespace() -> Iterator[None]:
    libc = ctypes.CDLL(None, use_errno=True)  # os.unshare and os.setns came with Python 3.12.
    with open("/proc/thread-self/ns/net") as home:
        if libc.unshare(_CLONE_NEWNET):
            reason = os.strerror(ctypes.get_errno())
            raise RunError(f"the lab cannot make a network namespace ({reason}); a container needs --privileged")
        try:
            yield
        finally:
            libc.setns(home.fileno(), _CLONE_NEWNET)
