"""An etcd cluster on loopback."""

import shutil
import signal
import subprocess
import time

from tests.lab.testbed import lacking
from tests.service.served import free_port

from pathloom.service.store import StoreError
from pathloom.service.store.cluster import Cluster, parse_address


class Etcd:
    def __init__(self, folder, *flags, size=3):
        if not shutil.which("etcd"):
            lacking("etcd is not installed; it is in the package etcd-server")
        self.folder, self.flags, self.members = folder, flags, []
        ports = set()
        while len(ports) < 2 * size:
            ports.add(free_port())
        self.clients, self.peers = [[f"127.0.0.1:{ports.pop()}" for _ in range(size)] for _ in range(2)]

    def address(self, name="default"):
        return f"etcd://{','.join(self.clients)}/{name}"

    def __enter__(self):
        cluster = ",".join(f"m{number}=http://{peer}" for number, peer in enumerate(self.peers))
        for number, (client, peer) in enumerate(zip(self.clients, self.peers, strict=True)):
            command = ["etcd", "--name", f"m{number}", "--data-dir", self.folder / f"m{number}", *self.flags]
            command += [f"--{flag}-client-urls=http://{client}" for flag in ("listen", "advertise")]
            command += [f"--{flag}-peer-urls=http://{peer}" for flag in ("listen", "initial-advertise")]
            self.members.append(subprocess.Popen([*command, "--initial-cluster", cluster], stderr=subprocess.DEVNULL))
        self.wait()
        return self

    def __exit__(self, *_):
        for member in self.members:
            member.kill()
            member.wait()

    def wait(self):
        deadline = time.monotonic() + 60
        while True:
            try:
                return Cluster(parse_address(self.address())).get("any")
            except StoreError:
                assert time.monotonic() < deadline, "etcd does not come up"
                time.sleep(0.1)

    def freeze(self, count):
        for member in self.members[:count]:
            member.send_signal(signal.SIGSTOP)

    def thaw(self):
        for member in self.members:
            member.send_signal(signal.SIGCONT)
        self.wait()
