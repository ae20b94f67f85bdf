"""Drains and dry runs in the model world."""

import os
import pickle
import traceback
from itertools import pairwise, permutations

from pathloom.model.drain import drain_of
from pathloom.planner.exchange import Plan
from pathloom.planner.planner import Planner
from pathloom.service.planning.dry_run import DryRun
from pathloom.service.planning.worker import fork


def named(*switches):
    return drain_of(*(f"s{switch}" for switch in switches))


def drain(world, *switches):
    """Returns what remains, at the very moment that it reads `drained`."""
    world.reconciler.change_drain(named(*switches), wanted=True)
    end = world.now + 60
    while status(world, *switches).state != "drained":
        assert world.now < end, "it is never drained"
        world.now += 0.05 * (not world.exchange())
    return status(world, *switches).remaining


def undrain(world, *switches):
    world.reconciler.change_drain(named(*switches), wanted=False)
    come_to_rest(world)


def status(world, *switches):
    return world.reconciler.drains.statuses[named(*switches)]


def come_to_rest(world):
    """Also past the wait before rates return."""
    world.settle()
    while world.reconciler.summary.wake_at < float("inf"):
        world.settle()
    return world


def crosses(route, switches):
    """Whether a list of switches has this one, or passes between these two."""
    return switches[0] in route if len(switches) == 1 else set(switches) in map(set, pairwise(route))


def pairs_crossing(world, *switches):
    """The pairs of hosts with some flow over the switch or link."""
    pairs = permutations(world.hosts, 2)
    walks = ((pair, world.walk(*pair, flow_hash)) for pair in pairs for flow_hash in range(0, 256, 15))
    return {pair for pair, walk in walks if crosses([visit.switch for visit in walk.visits], switches)}


def dry_run(world, proposal):
    """As in the solver's process: in a fork, where the planner may be changed at will."""

    def solve(request):
        if request.restart is not None:
            world.planner = Planner(request)
        return world.planner.update(request)

    reading, writing = os.pipe()
    if not (pid := fork()):
        try:
            run = DryRun(world.reconciler.present(with_replay=True), solve, lambda: world.planner.outcomes())
            with open(writing, "wb") as pipe:
                pickle.dump(run.effect(proposal, world.planner and Plan(0)), pipe)
        except BaseException:  # noqa: BLE001 - The copy must not go on with the tests.
            traceback.print_exc()
        finally:
            os._exit(0)
    os.close(writing)
    with open(reading, "rb") as pipe:
        answer = pipe.read()
    os.waitpid(pid, 0)
    return pickle.loads(answer)
