"""The ports on which switches can reach the controller."""

import socket

import pytest

from pathloom.lab.controller import Controller
from pathloom.lab.sandbox import run


def listening():
    return {line.split()[3] for line in run("ss", "-Hlnt").splitlines()} - {"127.0.0.1:8181"}


def test_switches_may_call_either_usual_port(ovs, runtime):
    controller = Controller(ovs, runtime=runtime)
    controller.start()
    controller.wait_converged()
    for port in (6633, 6653):
        ovs.add_bridge(f"br{port}")
        ovs.vsctl("set-controller", f"br{port}", f"tcp:127.0.0.1:{port}")
    controller.wait_converged(switches=2)
    assert listening() == {"127.0.0.1:6633", "127.0.0.1:6653"}


@pytest.mark.parametrize(
    ("config", "flags"), [({"openflow": {"listen": "127.0.0.1:6653"}}, ()), ({}, ("--ofp-tcp-listen-port", "6653"))]
)
def test_a_port_that_is_set_is_the_only_one(ovs, config, flags):
    controller = Controller(ovs, config=config)
    controller.start(*flags)
    controller.wait_converged()
    assert listening() == {"127.0.0.1:6653"}


def test_another_program_on_the_old_port_costs_a_warning(ovs):
    with socket.create_server(("127.0.0.1", 6633)):
        controller = Controller(ovs)
        controller.start()
        controller.wait_converged()
    assert listening() == {"127.0.0.1:6653"}
    assert "switches must call port 6653" in controller.log()
