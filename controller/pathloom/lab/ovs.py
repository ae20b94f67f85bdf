"""A private Open vSwitch: its own database, daemon and sockets, beside whatever the machine already runs."""

import os
from contextlib import suppress
from pathlib import Path

from pathloom.lab.sandbox import Sandbox, eventually, run
from pathloom.model.errors import RunError


class OpenVSwitch(Sandbox):
    """Inside the block, ovs-vsctl and its kin talk to this instance. `datapath` is `kernel` or `user`."""

    def __init__(self, *, userspace: bool = False) -> None:
        super().__init__()
        self._userspace = userspace

    def _open(self) -> None:
        super()._open()
        self.set_environment(**dict.fromkeys(("OVS_RUNDIR", "OVS_LOGDIR", "OVS_DBDIR"), str(self.folder)))
        self.datapath = "kernel" if not self._userspace and _has_kernel_datapath() else "user"
        database = self.folder / "conf.db"
        quiet = ["-vconsole:off", "-vsyslog:off", "--pidfile", "--log-file"]
        run("ovsdb-tool", "create", database)
        self.spawn(["ovsdb-server", database, f"--remote=punix:{self.folder}/db.sock", *quiet])
        self._await(self.folder / "db.sock")
        self.vsctl("--retry", "--no-wait", "init")
        self.vswitchd = self.spawn(["ovs-vswitchd", *quiet])
        # The priority that the system's service has. On a busy machine the userspace datapath drops packets without it.
        with suppress(PermissionError):
            os.setpriority(os.PRIO_PROCESS, self.vswitchd.pid, -10)
        self.control_socket = self.folder / f"ovs-vswitchd.{self.vswitchd.pid}.ctl"
        self._await(self.control_socket)

    def _await(self, socket: Path) -> None:
        if not eventually(socket.exists):
            logs = "".join(log.read_text() for log in self.folder.glob("ovs*.log"))
            raise RunError(f"Open vSwitch did not start:\n{logs[-1000:]}")

    def vsctl(self, *arguments: object) -> str:
        return run("ovs-vsctl", "--timeout=120", *arguments)


def _has_kernel_datapath() -> bool:
    """Datapaths belong to a network namespace, so this one cannot meet the machine's own."""
    try:
        run("ovs-dpctl", "add-dp", "probe")
        run("ovs-dpctl", "del-dp", "probe")
    except RunError:
        return False
    return True
