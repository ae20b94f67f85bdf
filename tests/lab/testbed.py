"""The product's lab, with the probes and faults that tests need. tests/e2e/conftest.py shows its use."""

import json
import os
import re
import select
import signal
import tempfile
import time
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise, permutations

import pytest

from pathloom.lab.network import Lab, address
from pathloom.lab.ovs import OpenVSwitch
from pathloom.lab.sandbox import eventually, missing, run

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
_CACHE_BUG_FIXED = {(2, 17): 8, (3, 0): 5, (3, 1): 3, (3, 2): 1}


def lacking(reason):
    """Skip a test that this machine cannot run, but never in CI."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def require_lab():
    if advice := missing():
        lacking(advice)


def has_cache_bug(banner):
    """Whether this version's userspace datapath lacks "dpif-netdev: Fix dpif_netdev_flow_put"."""
    major, minor, patch = map(int, re.search(r"(\d+)\.(\d+)\.(\d+)", banner).groups())
    return (major, minor) < (3, 3) and patch < _CACHE_BUG_FIXED.get((major, minor), float("inf"))


class Switches(OpenVSwitch):
    """A private Open vSwitch with no Mininet."""

    def add_bridge(self, name, ports=(), *settings):
        """A bridge with an internal port `<name>-<number>` for each number; `settings` are columns of Bridge."""
        kind = "netdev" if self.datapath == "user" else "system"
        words = ["add-br", name, "--", "set", "bridge", name, f"datapath_type={kind}", "fail_mode=secure", *settings]
        for number in ports:
            port = f"{name}-{number}"
            words += ["--", "add-port", name, port, "--", "set", "interface", port, "type=internal"]
            words.append(f"ofport_request={number}")
        self.vsctl(*words)

    def ofctl(self, *arguments, stdin=""):
        return run("ovs-ofctl", "-OOpenFlow13", *arguments, stdin=stdin)

    def appctl(self, *arguments):
        return run("ovs-appctl", *arguments)

    def await_caches(self):
        """A barrier does not wait for the datapath's cache, which follows the tables in the next revalidation."""
        self.appctl("revalidator/wait")

    @contextmanager
    def avoiding_cache_bug(self):
        """Megaflows are off in the block, but only on an Open vSwitch that can update the wrong one of them."""
        if self.datapath == "kernel" or not has_cache_bug(run("ovs-vswitchd", "--version")):
            yield
            return
        self.appctl("upcall/disable-megaflows")
        try:
            yield
        finally:
            self.appctl("upcall/enable-megaflows")


@dataclass
class Pings:
    lost: float = float("inf")
    silence: float = float("inf")  # The longest wait for a reply, in seconds.


class Testbed(Lab, Switches):
    __test__ = False
    silent_ports = False  # As under plain `mn`, which the controller must cope with.

    @property
    def controller(self):
        return self.controllers[0]

    def restart_controller(self, number=0):
        self.controllers[number].kill()
        self.controllers[number].start()
        return self.converge(number)

    def converge(self, number=0, seconds=60):
        """The topology, once the controller sees exactly the links that are up and has installed everything."""
        up = {port["ifname"] for port in json.loads(run("ip", "-j", "link")) if "LOWER_UP" in port["flags"]}
        links = sum(link.intf1.name in up for link in self.links)
        return self.controllers[number].wait_converged(len(self.net.switches), links, seconds)

    def request(self, method, route, body=None, *, headers=None, number=0):
        """(status, parsed JSON or text), whatever the status; (None, reason) if nothing answers."""
        data = None if body is None else json.dumps(body).encode()
        headers = {"Content-Type": "application/json", **(headers or {})}
        request = urllib.request.Request(self.controllers[number].url + route, data, headers, method=method)
        try:
            reply = _DIRECT.open(request, timeout=60)
        except urllib.error.HTTPError as error:
            reply = error
        except OSError as error:
            return None, str(error)
        with reply:
            text = reply.read().decode()
            return reply.status, json.loads(text) if text and "json" in reply.headers.get_content_type() else text

    def install(self, name, intent, state="installed", number=0):
        """Put an intent, wait for it to reach `state` on the switches, and give it as it reads back."""
        api, route = self.controllers[number].api, f"/v1/intents/{name}"
        api.put(route, intent)
        assert eventually(lambda: api.get(route)["state"] == state), api.get(route)
        self.converge(number)
        return api.get(route)

    def add_host(self, switch):
        host = self._wire_host(switch)
        self._plug(host.intf().link.intf2)
        return host.name

    def add_link(self, a, b):
        link = self._wire_link(a, b)
        self._plug(link.intf1)
        self._plug(link.intf2)

    def move_host(self, host, switch):
        """Unplug the host's cable from its switch, and plug it into another."""
        port = self.net[host].intf().link.intf2
        self.vsctl("del-port", port)
        port.node.delIntf(port)
        port.node = self.net[switch]
        number = port.node.newPort()
        old, port.name = port.name, f"{switch}-eth{number}"
        run("ip", "-batch", "-", stdin=f"link set {old} down\nlink set {old} name {port}\nlink set {port} up\n")
        port.node.addIntf(port, number)
        self._plug(port)

    def _plug(self, port):
        number = port.node.ports[port]
        self.vsctl("add-port", port.node, port, "--", "set", "interface", port, f"ofport_request={number}")

    def port(self, here, there, index=0):
        """The name of the interface of `here` towards `there`; `index` chooses among parallel links."""
        return self.net[here].connectionsTo(self.net[there])[index][0].name

    def set_link(self, a, b, state, index=0):
        """`state` is "down" or "up". Both ends see it at once, as with a cable."""
        run("ip", "link", "set", self.port(a, b, index), state)

    def shape_as_mininet(self, rate):
        """Both ends of every link between switches get what `mn --link tc,bw=` gives them, with its long queue."""
        lines = (
            f"qdisc add dev {port} root handle 5:0 htb default 1\n"
            f"class add dev {port} parent 5:0 classid 5:1 htb rate {rate:.0f}bit burst 15k\n"
            for link in self.links
            for port in (link.intf1, link.intf2)
        )
        run("tc", "-batch", "-", stdin="".join(lines))

    def counters(self):
        """Packets sent so far by every switch interface, by name."""
        ports = json.loads(run("ip", "-j", "-s", "link"))
        return {port["ifname"]: port["stats64"]["tx"]["packets"] for port in ports}

    def sent(self, here, there, index=0):
        return self.counters()[self.port(here, there, index)]

    def run_on(self, host, *command):
        """The output of a command on a host, whether or not it succeeds."""
        return self.spawn_on(host, command).communicate(timeout=120)[0]

    def ping(self, source, target, *options, seconds=5):
        """Whether a reply comes in time. `target` is a host's name or an address."""
        return " bytes from " in self.run_on(source, "ping", "-nc1", "-i0.2", f"-w{seconds}", *options, _ip(target))

    def unreachable(self, *options, ipv6=False, seconds=5):
        """The ordered pairs of hosts that cannot ping."""
        pairs = list(permutations((host.name for host in self.net.hosts), 2))

        def reaches(pair):
            return self.ping(pair[0], f"fd00::{pair[1][1:]}" if ipv6 else pair[1], *options, seconds=seconds)

        with ThreadPoolExecutor(8) as pool:
            return [pair for pair, good in zip(pairs, pool.map(reaches, pairs), strict=True) if not good]

    @contextmanager
    def pinging(self, source, target):
        """Ping every 2 ms from before the block until after it. The `Pings` is filled in at the end."""
        result = Pings()
        with tempfile.NamedTemporaryFile("r") as log, open(log.name, "a") as output:
            ping = self.spawn_on(source, ["ping", "-nD", "-i0.002", "-w280", _ip(target)], stdout=output)

            def replies():
                log.seek(0)
                found = re.findall(r"\[([\d.]+)\] \d+ bytes.*icmp_seq=(\d+) ", log.read())
                return [(float(moment), int(number)) for moment, number in found]

            assert eventually(replies, 10), f"{source} does not reach {target} to begin with"
            yield result
            end = time.time()
            recovered = eventually(lambda: replies()[-1][0] > end + 0.2, 5)
            ping.send_signal(signal.SIGINT)
            ping.wait()
            if recovered:
                moments, numbers = zip(*replies(), strict=True)
                # A reply that is still on its way when ping stops is not lost.
                last = max(n for moment, n in zip(moments, numbers, strict=True) if moment <= end + 0.1)
                result.lost = len(set(range(numbers[0], last)) - set(numbers))
                result.silence = max(b - a for a, b in pairwise(moments))

    def iperf(self, source, target, *, seconds=1, udp_rate=None, port=5001, options=()):
        """Bit/s of payload that reach host `target`: over TCP, or over UDP sent at `udp_rate`. 0 if none do."""
        udp = ["-u"] if udp_rate else []
        server = self.spawn_on(target, ["iperf", "-s", "-yC", "-p", port, *udp])
        assert eventually(lambda: self.run_on(target, "ss", "-Hlntu", f"sport = {port}"))
        rate = ["-b", f"{udp_rate:.0f}"] if udp_rate else []
        client = ["iperf", "-c", address(target), "-p", port, "-t", seconds, *udp, *rate, *options]
        self.run_on(source, "timeout", "-sKILL", seconds + 10, *client)
        reported = select.select([server.stdout], [], [], 5)[0]
        report = server.stdout.readline() if reported else ""
        server.kill()
        server.communicate()
        return float(report.split(",")[8]) if report else 0.0


def _ip(target):
    return address(target) if target.startswith("h") else target
