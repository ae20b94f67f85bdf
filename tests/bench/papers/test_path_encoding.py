import networkx as nx

from pathloom.bench.experiment import Settings
from pathloom.bench.papers import path_encoding
from pathloom.bench.report import outcome


def test_abilene_matches_the_paper_and_the_verdict_follows_the_rows():
    [row] = path_encoding.run("Abilene", "topozoo/Abilene", seed=1)
    assert (row["paths"], row["best"], row["bound"]) == (110, 7, 7)
    larger = {**row, "network": "another"}
    table, _ = path_encoding.summarise([row, larger])
    assert [(claim.paper, claim.ours) for claim in table.claims[1:]] == [("7", "7")]
    assert outcome(path_encoding.summarise([{**row, "fixed": 9}, larger])[0]) == "indicative", "one network of ten"
    assert [line["best"] for line in table.rows if line["network"] in ("3549_3549", "Abilene")] == [None, 7]
    assert outcome(path_encoding.summarise([{**row, "fixed": 8, "gradient": 8}, larger])[0]) == "differs"
    assert "Not judged" in path_encoding.summarise([{**row, "switches": 10}, larger])[0].verdict


def test_the_users_files_replace_the_built_in_networks(tmp_path):
    nx.write_graphml(nx.path_graph(3), tmp_path / "Bics.graphml")
    sources = {job.key: job.arguments["source"] for job in path_encoding.jobs(Settings(data=tmp_path))}
    assert sources["BICS"].endswith("Bics.graphml")
    assert sources["Abilene"] == "topozoo/Abilene"
