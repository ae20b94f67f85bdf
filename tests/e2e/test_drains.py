"""Maintenance from the command line, under traffic."""

import json

import networkx as nx
from tests.e2e.rig import between, running

from pathloom.lab.sandbox import eventually


def test_a_drained_switch_is_pulled_and_rebooted_with_no_loss(cli):
    with running(nx.cycle_graph(5), "paco/ryu", hosts=[0, 2]) as bed:
        bed.install("a", between("h1", "h3", rate="5M"))
        tables = bed.tables()
        code, printed, _ = cli("drain", "s2", "--dry-run")
        assert (code, bed.tables(), bed.api.get("/v1/drained")) == (0, tables, {})
        assert "s2 would be drained" in printed and "s1 s5 s4 s3" in printed
        assert cli("drain", "s1", "s3")[0] == cli("drain", "s22")[0] == 2

        with bed.pinging("h1", "h3") as pings:
            code, printed, _ = cli("drain", "s2")
            assert code == 0 and printed.startswith("s2 is drained")
            for state, links in (("down", 3), ("up", 5)):
                for neighbour in ("s1", "s3"):
                    bed.set_link("s2", neighbour, state)
                if state == "down":
                    bed.restart_switch("s2")
                assert eventually(lambda: len(bed.topology()["links"]) == links, 60)  # noqa: B023
            bed.settle()
            bed.assert_route("h1", "s1 s5 s4 s3 h3")
            bed.assert_route("h3", "s3 s4 s5 s1 h1")
            assert "connected, drained" in cli("status")[1]
            assert "drain" in {event["kind"] for event in bed.api.get("/v1/events")["events"]}

            # With s2 out of service, the rest of the ring is the only way.
            code, printed, _ = cli("drain", "s5", "s4", "--dry-run", "--json")
            assert (code, json.loads(printed)["remaining"]["intents"]) == (1, ["a"])
            assert cli("undrain", "s2")[0] == 0
            bed.await_route("h3", "s3 s2 s1 h1")
        assert pings.lost == 0
