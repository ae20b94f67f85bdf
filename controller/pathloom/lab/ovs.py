"""A private Open vSwitch: its own database, daemon and sockets, beside whatever the machine already runs."""

import json
import os
import socket
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path

from pathloom.lab.sandbox import Sandbox, eventually, run
from pathloom.model.errors import RunError

_PATIENCE = 120  # Seconds.
# In one turn of its main loop, which polls every port, the daemon serves ten requests of each connection.
_CONNECTIONS = 8
_REQUESTS_AT_ONCE = 50  # They must fit a socket's buffer, since the daemon reads no more while its replies wait.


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

    def _await(self, path: Path) -> None:
        if not eventually(path.exists):
            logs = "".join(log.read_text() for log in self.folder.glob("ovs*.log"))
            raise RunError(f"Open vSwitch did not start:\n{logs[-1000:]}")

    def vsctl(self, *arguments: object) -> str:
        return run("ovs-vsctl", f"--timeout={_PATIENCE}", *arguments)

    def datapath_actions(self, bridge: str, flows: Sequence[str]) -> list[str]:
        """What the bridge would do with each flow: `ovs-appctl ofproto/trace`, for thousands at a time."""
        batches = (flows[start : start + _REQUESTS_AT_ONCE] for start in range(0, len(flows), _REQUESTS_AT_ONCE))
        with ThreadPoolExecutor(_CONNECTIONS) as pool:
            traced = pool.map(partial(self._trace, bridge), batches)
            return [trace.rpartition("Datapath actions:")[2].strip() for batch in traced for trace in batch]

    def _trace(self, bridge: str, flows: Sequence[str]) -> list[str]:
        requests = (json.dumps({"id": 0, "method": "ofproto/trace", "params": [bridge, flow]}) for flow in flows)
        try:
            with socket.socket(socket.AF_UNIX) as control:
                control.settimeout(_PATIENCE)
                control.connect(str(self.control_socket))
                control.sendall("".join(requests).encode())
                return list(islice(_results(control), len(flows)))
        except OSError as error:
            raise RunError(f"Open vSwitch does not answer: {error}") from error


def _results(control: socket.socket) -> Iterator[str]:
    """JSON-RPC replies follow each other with nothing between them."""
    decoder, text = json.JSONDecoder(), ""
    while chunk := control.recv(1 << 16):
        text += chunk.decode()
        with suppress(json.JSONDecodeError):
            while True:
                reply, end = decoder.raw_decode(text)
                text = text[end:]
                if reply.get("error"):
                    raise RunError(f"Open vSwitch cannot trace a flow: {reply['error']}")
                yield reply["result"]
    raise RunError("Open vSwitch has stopped")


def _has_kernel_datapath() -> bool:
    """Datapaths belong to a network namespace, so this one cannot meet the machine's own."""
    try:
        run("ovs-dpctl", "add-dp", "probe")
        run("ovs-dpctl", "del-dp", "probe")
    except RunError:
        return False
    return True
