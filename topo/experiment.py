"""A Mininet script that drives the controller: it plans a rate offline, installs the plan, and drains a switch.

    .venv/bin/pathloom serve &
    sudo .venv/bin/python topo/experiment.py

Add --userspace where Open vSwitch has no kernel module.
"""

import sys
from functools import partial

from mininet.link import TCLink
from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController
from ring import Ring

import pathloom


def show(title, intent):
    paths = ", ".join(f"{' '.join(path['nodes'])} ({path['share']:.0%})" for path in intent["paths"])
    print(f"{title}: {intent['state']} on {paths}")


def experiment(net):
    client = pathloom.Client()
    client.wait_converged(switches=4, links=4)
    sender, receiver = net["h1"], net["h3"]
    show("added", client.add("bulk", {"from": sender.IP(), "to": receiver.IP(), "rate": "4M"}))

    plan = pathloom.plan(client.network(), objective="utilisation")
    show("planned", client.apply(plan)["bulk"])

    client.drain("s2")
    show("drained", client.intent("bulk"))
    print(f"pings lost: {net.ping([sender, receiver], timeout='5'):.0f}%")
    client.undrain("s2")
    client.remove("bulk")


if __name__ == "__main__":
    # Mininet's own start-up would raise kernel limits for the whole machine, which four switches do not need.
    Mininet.inited = True
    net = Mininet(
        Ring(4),
        switch=partial(OVSSwitch, datapath="user" if "--userspace" in sys.argv else "kernel"),
        link=partial(TCLink, bw=10),
        controller=partial(RemoteController, port=6653),
    )
    try:
        net.start()
        experiment(net)
    finally:
        net.stop()
