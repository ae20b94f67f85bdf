"""Switches that the controller cannot talk to."""

from pathloom.lab.controller import Controller
from pathloom.lab.sandbox import eventually, run


def test_status_names_a_switch_without_openflow_13_until_it_has_it(ovs, runtime, cli):
    controller = Controller(ovs, runtime=runtime)
    controller.start()
    controller.wait_converged()
    versions = {"oldest": "OpenFlow10", "older": "OpenFlow10,OpenFlow12", "newer": "OpenFlow14,OpenFlow15"}
    for bridge, protocols in versions.items():
        ovs.add_bridge(bridge, (), f"protocols={protocols}")
        ovs.vsctl("set-controller", bridge, "tcp:127.0.0.1:6653")

    def warnings():
        return sorted(line for line in cli("status")[2].splitlines() if "OpenFlow 1.3" in line)

    assert eventually(lambda: len(warnings()) == 3), controller.log()
    for line, place in zip(warnings(), ("a switch", "switch older", "switch oldest"), strict=True):
        assert line.startswith(f"warning: {place} at 127.0.0.1 ")
    assert "Traceback" not in controller.log()

    for line in warnings():
        run(*line.partition("with: ")[2].replace("NAME", "newer").split())
    controller.wait_converged(switches=3)
    assert warnings() == []
