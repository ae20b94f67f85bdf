"""State in format 1, as the releases wrote it. Never write the files in state-1/ anew: users have theirs.

Each app of release 5c55bbc ran on a ring of five switches with the intents in intents.json. paco.etcd.json has the keys
and values under /pathloom/default/ after that release's `pathloom state copy`. killed-RELEASE is the whole folder of
paco after a kill, with its write-ahead log; release 5aafab5 also had the intent `URGENT`.
"""

import json
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest
from tests.service.etcd import Etcd
from tests.service.served import Served

from pathloom.lab.sandbox import eventually
from pathloom.service.store.cluster import Cluster, parse_address

FILES = Path(__file__).with_name("state-1")
URGENT = {"from": "10.0.0.5", "to": "10.0.0.2", "rate": 1e6, "priority": 5, "max_delay": 20}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("app", "store"),
    [
        ("paco", "sqlite"),
        ("paco", "etcd"),
        ("path-switching", "sqlite"),
        ("hane", "sqlite"),
        ("paco", "killed-5c55bbc"),
        ("paco", "killed-5aafab5"),
    ],
)
def test_it_opens_with_every_intent_whole(app, store, tmp_path):
    wanted = json.loads((FILES / "intents.json").read_bytes())["destinations" if app == "hane" else "paths"]
    with ExitStack() as stack:
        config = {}
        if store == "sqlite":
            (tmp_path / "state").mkdir()
            shutil.copy(FILES / f"{app}.db", tmp_path / "state/state.db")
        elif store.startswith("killed"):
            shutil.copytree(FILES / store, tmp_path / "state")
            wanted |= {"urgent": URGENT} if store.endswith("5aafab5") else {}
        else:
            config["store"] = stack.enter_context(Etcd(tmp_path, size=1)).address()
            cluster = Cluster(parse_address(config["store"]))
            for key, value in json.loads((FILES / f"{app}.etcd.json").read_bytes()).items():
                cluster.call("kv/txn", {"success": [cluster.put(key, value)]}, 30)
        served = stack.enter_context(Served(tmp_path, app, **config))
        assert eventually(lambda: served.request("GET", "/healthz")[1]["role"] == "leader", 60)
        intents = served.request("GET", "/v1/intents")[1]
        assert intents.keys() == wanted.keys()
        for name, intent in wanted.items():
            assert intents[name].items() >= intent.items()
        # A dry run takes the stored network, paths and labels through the planner.
        status, planned = served.request("PUT", "/v1/intents?dry_run=true", wanted)
        assert status == 200, planned
        assert {name for name, intent in planned.items() if intent["paths"]} == wanted.keys() - {"no-host"}
        assert "Traceback" not in served.log()
