"""mpls_app: one label-switched path for each path of each intent."""

from collections.abc import Sequence

from pathloom.dataplane.apps.base import Steering, Step, held
from pathloom.dataplane.apps.labels import Labelled
from pathloom.dataplane.label_stack import LabelStack, insert
from pathloom.model.records import fingerprint


class Mpls(Labelled):
    stack = LabelStack(depth=2)

    def along(self, steps: Sequence[Step], cuts: Sequence[int], intent: str) -> Steering:
        owner = fingerprint((intent, [step.hop[:2] for step in steps]))
        tail = self.pathlet(steps, f" {owner}")
        return Steering(insert(tail.value), held(tail.part))
