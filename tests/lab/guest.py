"""Runs a command under user-mode Linux, a kernel that is a plain process and has Open vSwitch's module.

    python -m tests.lab.guest pytest tests/e2e/test_faults.py

The guest has no network device. It sees the machine's files, and can write only to the checkout and to its own folder.
"""

import os
import shlex
import shutil
import signal
import sys
from pathlib import Path

from pathloom.lab.sandbox import Sandbox

ROOT = Path(__file__).parents[2]
KERNEL = "linux.uml"
_MODULES = "ipv6 openvswitch mpls_gso veth sch_htb sch_hfsc sch_netem 8021q bonding inet_diag tcp_diag udp_diag"
_INHERITED = "PATH", "CI", "PYTHONHASHSEED", "PYTHONPATH"
_INIT = """#!/bin/sh
export {environment}
(
    set -e
    mount -t proc proc /proc
    mount -t sysfs sysfs /sys
    mkdir /dev/pts /dev/shm
    mount -t devpts devpts /dev/pts
    for folder in /run /tmp /dev/shm; do mount -t tmpfs tmpfs $folder; done
    mkdir -p /run/lib {root} {folder}
    for folder in {root} {folder}; do mount -t hostfs -o "$folder" hostfs "$folder"; done
    # A virtual environment in /tmp is hidden by now.
    [ -d {venv} ] || (mkdir -p {venv} && mount -t hostfs -r -o {venv} hostfs {venv})
    ln -s /proc/self/fd /dev/fd
    ln -s /usr/lib/uml/modules /run/lib/modules
    modprobe -d /run -a {modules}
    ulimit -n 512 # Mininet closes every possible descriptor in each node, and system calls are slow here.
    cd {root}
    set +e
    {command}
    echo $? >{folder}/status
)
sync
echo o >/proc/sysrq-trigger
sleep 60
"""


def missing():
    """What this machine lacks for a guest; empty if nothing."""
    return "" if shutil.which(KERNEL) else "the tests of the kernel datapath need its modules, or user-mode-linux"


class Guest(Sandbox):
    """It ends with the block, or with this process. `folder` is at the same place for both sides."""

    def boot(self, command, console=None, **environment):
        environment |= {name: os.environ[name] for name in _INHERITED if name in os.environ} | {"HOME": "/tmp"}
        init = self.folder / "init"
        init.write_text(
            _INIT.format(
                environment=shlex.join(f"{name}={value}" for name, value in environment.items()),
                root=shlex.quote(str(ROOT)),
                folder=shlex.quote(str(self.folder)),
                venv=shlex.quote(sys.prefix),
                modules=_MODULES,
                command=shlex.join(map(str, command)),
            )
        )
        init.chmod(0o700)
        disk = "root=/dev/root", "rootfstype=hostfs", "rootflags=/", "ro", f"init={init}"
        words = [KERNEL, "mem=2G", *disk, f"uml_dir={self.folder}", "con=null", "con0=null,fd:1", "quiet"]
        # The guest's memory is a file in TMPDIR.
        self.process = self.spawn(words, env={**os.environ, "TMPDIR": "/dev/shm"}, stdout=console, stderr=console)
        self.callback(self.pull_plug)

    def pull_plug(self):
        """Each process of the guest is one of the machine's too, in the kernel's process group."""
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)

    def wait(self):
        """The command's exit status."""
        self.process.wait()
        status = self.folder / "status"
        return int(status.read_text()) if status.exists() else "the guest stopped before the command did"


def main(command):
    if advice := missing():
        return advice
    with Guest() as guest:
        guest.boot(command)
        return guest.wait()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
