"""The model world with traffic, and with counters that err as those of Open vSwitch do."""

from collections import Counter, defaultdict

from tests.service.world import STEP, World

from pathloom.dataplane import layout
from pathloom.dataplane.rules import ToGroup
from pathloom.openflow.messages import BUCKET, DROPPED, PASSED, Count, Snapshot
from pathloom.web import views

_FRAME = 1000
_CREDIT_SECONDS = 0.5


class CountingWorld(World):
    """`dropping` has, by sending end, the share of the traffic that a link's queue drops.

    A rule or a bucket is credited every half second, with all that came to its switch, whatever a meter has dropped.
    After a size check it is credited twice. A meter's counters are exact.
    """

    def __init__(self, *arguments, **options):
        self.streams, self.dropping = {}, {}
        self._owed, self._counted = defaultdict(Counter), defaultdict(Counter)
        self._credit_at, self._metered = defaultdict(float), Counter()
        super().__init__(*arguments, **options)

    def send(self, source, target, rate, flow_hash=0, **fields):
        """Start a stream, or change its rate, which is in bit/s or a function of the time."""
        self.streams[source, target, flow_hash, tuple(fields.items())] = rate

    def read(self, name):
        return views.intent(self.reconciler, name)

    def link_losses(self):
        """The directions that do not read as 0."""
        links = views.topology(self.reconciler).links
        losses = {(one.a, one.b): one.loss_ab for one in links} | {(one.b, one.a): one.loss_ba for one in links}
        return {ends: loss for ends, loss in losses.items() if loss != 0}

    def run(self, seconds):
        for _ in range(round(seconds / STEP)):
            offered = Counter()
            for (source, target, flow_hash, fields), rate in self.streams.items():
                if octets := (rate(self.now) if callable(rate) else rate) * STEP / 8:
                    self._carry(self.walk(source, target, flow_hash, **dict(fields)), octets, offered)
            self._metered = offered
            for switch in self.switches:
                if self.now >= self._credit_at[switch]:
                    self._credit_at[switch] = self.now + _CREDIT_SECONDS * self.random.uniform(0.8, 1)
                    self._counted[switch].update(self._owed.pop(switch, ()))
            super().run(STEP / 2)

    def _carry(self, walk, octets, offered):
        for switch, rules, port, _ in walk.visits:
            credit = octets
            for rule in rules:
                self._owed[switch][rule.key] += credit
                self._owed[switch].update(
                    {(BUCKET, one.group, 0): credit for one in rule.actions if type(one) is ToGroup}
                )
                credit *= 2 if rule.table == layout.SIZE else 1
                if rule.meter:
                    offered[switch, rule.meter] += octets
                    allowed = self.switches[switch].tables.entries["meter", rule.meter].rate * 1000 * STEP / 8
                    passed = octets * min(1, allowed / max(octets, self._metered[switch, rule.meter]))
                    self._counted[switch].update({(PASSED, rule.meter): passed, (DROPPED, rule.meter): octets - passed})
                    octets = passed
            octets *= 1 - self.dropping.get((switch, port), 0)

    def _tell(self, event):
        if isinstance(event, Snapshot):
            counted = self._counted[event.switch]
            owners = {BUCKET: "group", PASSED: "meter", DROPPED: "meter"}
            for key in list(counted):
                if ((owners[key[0]], key[1]) if key[0] in owners else key) not in event.entries:
                    del counted[key]
            gauged = (key for key in event.entries if key[0] in (layout.INGRESS, layout.SPLIT, layout.COUNT))
            event = event._replace(
                octets={key: round(counted[key]) for key in gauged},
                counts={key: Count(octets / _FRAME, octets) for key, octets in counted.items() if octets},
            )
        super()._tell(event)
