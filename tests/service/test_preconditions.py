"""`ETag`, `If-Match` and `If-None-Match`, on the API of a reconciler with no switches."""

from types import SimpleNamespace

import networkx as nx
import pytest
from tests.service.world import World

from pathloom.web.api import create_api

VOICE = {"from": "10.0.0.1", "to": "10.0.0.2"}
FASTER = VOICE | {"rate": "2M"}
ROUTE = "/v1/intents/voice"


@pytest.fixture
def world():
    return World(nx.path_graph(2)).start().learn_hosts()


@pytest.fixture
def api(world):
    def call(function):
        return function(world.reconciler)

    return create_api(SimpleNamespace(app="paco", config=world.config, call=call, read=call)).test_client()


def test_a_tag_outlasts_the_outcome_and_a_restart(world, api):
    tag = api.put(ROUTE, json=VOICE).headers["ETag"]
    world.settle().start().settle()
    answer = api.get(ROUTE)
    assert (answer.json["state"], answer.headers["ETag"]) == ("installed", tag)
    assert api.put(ROUTE, json=FASTER, headers={"If-Match": tag}).headers["ETag"] != tag


@pytest.mark.parametrize("query", ["", "?dry_run=true"])
@pytest.mark.parametrize("method", ["put", "delete"])
def test_a_stale_tag_changes_nothing(api, method, query):
    stale = {"If-Match": api.put(ROUTE, json=VOICE).headers["ETag"]}
    api.put(ROUTE, json=FASTER)
    answer = getattr(api, method)(ROUTE + query, json=VOICE, headers=stale)
    assert (answer.status_code, api.get(ROUTE).json["rate"]) == (412, 2e6)
    assert "has been changed" in answer.json["error"]


def test_a_tag_brings_no_removed_intent_back(api):
    tag = {"If-Match": api.put(ROUTE, json=VOICE).headers["ETag"]}
    assert api.delete(ROUTE, headers=tag).status_code == 200
    for headers in (tag, {"If-Match": "*"}, {"If-Match": ""}):
        assert api.put(ROUTE, json=VOICE, headers=headers).status_code == 412
    assert api.get(ROUTE).status_code == 404


def test_if_none_match_adds_and_never_replaces(api):
    assert [api.put(ROUTE, json=one, headers={"If-None-Match": "*"}).status_code for one in (VOICE, FASTER)] == [
        201,
        412,
    ]


def test_the_list_has_a_tag_of_its_own(api):
    stale = {"If-Match": api.get("/v1/intents").headers["ETag"]}
    api.put(ROUTE, json=VOICE)
    assert api.put("/v1/intents", json={}, headers=stale).status_code == 412
    assert api.put("/v1/intents", json={}, headers={"If-Match": api.get("/v1/intents").headers["ETag"]}).json == {}
