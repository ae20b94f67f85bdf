import json

import pytest


@pytest.fixture
def network(tmp_path):
    file = tmp_path / "net.csv"
    links = ["s,t,2G", "s,a,4G", "a,t,4G", "s,b,8G", "b,c,8G", "c,d,8G", "d,t,8G"]
    file.write_text("\n".join(["source,target,capacity", *links]))
    return file


def test_a_time_limit_and_bare_numbers_take_units(cli, network):
    status, out, _ = cli("route", network, "s", "t", "8", "--unit", "Gbps", "--time-limit", "10s", "--json")
    assert (status, json.loads(out)["rate"], json.loads(out)["timed_out"]) == (0, 8e9, False)
    status, _, err = cli("route", network, "s", "t", "8G", "--time-limit", "soon", "--json")
    assert status == 2
    assert "--time-limit" in err
    assert "'soon' is not a duration; write it like 10s" in err


def test_the_table_lists_paths_and_proof(cli, network, tmp_path):
    status, out, _ = cli("route", network, "S", "t", "8G", "--plot", tmp_path / "route.svg")
    assert status == 0
    assert "s > b > c > d > t" in out
    assert "1 path over 5 nodes, the fewest paths possible" in out
    assert "<svg" in (tmp_path / "route.svg").read_text()


@pytest.mark.parametrize(("cap", "load"), [("32G", 1), ("24G", 2), ("0%", 3), ("+80%", 1)])
def test_cost_is_capped_by_a_total_or_a_margin(cli, network, cap, load):
    answer = json.loads(cli("route", network, "s", "t", "8G", "--max-cost", cap, "--json")[1])
    assert answer["load"] == answer["bound"] == len(answer["paths"]) == load
    assert sum(path["rate"] for path in answer["paths"]) == pytest.approx(8e9)


def test_scaling_says_that_it_delivers_less(cli, network):
    assert "of the rate asked for" in cli("route", network, "s", "t", "14G", "--algorithm", "scaling", "--beta", 2)[1]


def test_scaling_routes_whole_units_of_alpha(cli, network):
    arguments = "route", network, "s", "t", "7G", "--algorithm", "scaling", "--alpha"
    assert json.loads(cli(*arguments, "2G", "--json")[1])["rate"] == 6e9
    assert "a smaller --alpha" in cli(*arguments, "2G")[1]
    status, _, errors = cli(*arguments, "much")
    assert (status, "--alpha: " in errors) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "status", "said"),
    [
        (["t", "20G"], 1, "at most 14 Gbit/s does, limited by"),
        (["t", "8G", "--max-cost", "1G"], 1, "the cheapest costs 18000000000"),
        (["t", "8G", "--max-cost", "low"], 2, "--max-cost"),
        (["t", "fast"], 2, "rate"),
        (["nowhere", "1G"], 2, "target"),
    ],
)
def test_refusals(cli, network, arguments, status, said):
    code, out, err = cli("route", network, "s", *arguments)
    assert (code, out) == (status, "")
    assert said in err
