"""Finds the largest frame that one direction of a link carries. OpenFlow does not tell a port's MTU.

The kernel logs each oversize frame, so the usual sizes are tried first and the search ends for good. One lost trial
only steers it. A limit stands once a frame of one byte more is lost several times in a row, each time ahead of two
frames of the limit's size that both arrive: congestion does not tell such frames apart.
"""

from pathloom.model.topology import ETHERNET_HEADER, FULL_FRAME

SMALLEST = 60
_USUAL = tuple(mtu + ETHERNET_HEADER for mtu in (1400, 1450, 1500, 1600, 9000, 9216))
LARGEST = _USUAL[-1]
# A link that has lost other frames can lose a few trials by chance, so it takes more.
_CONFIRMATIONS, _LOSSY_CONFIRMATIONS = 4, 8
# After congestion, this many batches with no trial must arrive whole before the next trial.
_CALM_BATCHES = 3
# In rounds: how long a batch is waited for, at first and at most, and how often a known limit is checked again.
_FIRST_PATIENCE, _MOST_PATIENCE, _RECHECK_ROUNDS = 4, 32, 25


class MtuSearch:
    """Its methods return the sizes of the probes to send next, as the batch numbered `batch`.

    `limit` is None until it is known. From then on a frame of that size checks now and then that it has not shrunk.
    """

    def __init__(self) -> None:
        self.batch = 0
        self.restart()

    def restart(self) -> None:
        self.limit: int | None = None
        self._search(LARGEST)

    def _search(self, most: int) -> None:
        self._searching = True
        self._most, self._fits, self._too_large = most, SMALLEST, most + 1
        self._confirmations = self._calm_needed = self._rounds_left = 0
        self._patience, self._confirmations_needed = _FIRST_PATIENCE, _CONFIRMATIONS
        self._sizes: list[int] = []
        self._arrived: list[int] = []

    def next_round(self) -> list[int]:
        self._rounds_left -= 1
        if self._rounds_left > 0:
            return []
        if self._sizes and self._searching:
            self._patience = min(2 * self._patience, _MOST_PATIENCE)
            self._note_congestion()
        return self._next_batch()

    def hear(self, batch: int, size: int, last: bool) -> list[int]:
        if batch != self.batch or not self._sizes:
            return []
        self._arrived.append(size)
        if not last:
            return []
        sent, self._sizes = self._sizes, []
        if self._searching:
            self._judge(sent)
        elif sent[0] not in self._arrived:
            self._search(sent[0])
        if self._searching and not self._calm_needed:
            return self._next_batch()
        self._rounds_left = 1 if self._searching else _RECHECK_ROUNDS
        return []

    def _next_batch(self) -> list[int]:
        controls = [self._fits] * 2
        if not self._searching:
            self._sizes = [self._fits, SMALLEST]
        elif self._calm_needed:
            self._sizes = controls
        elif self._too_large == self._fits + 1:
            self._sizes = [self._too_large, *controls]
        else:
            self._sizes = [self._trial(), SMALLEST]
        self.batch, self._arrived = self.batch % 0xFFFF + 1, []
        self._rounds_left = self._patience if self._searching else _RECHECK_ROUNDS
        return self._sizes

    def _trial(self) -> int:
        if self._fits in _USUAL:
            return self._fits + 1
        if self._fits == SMALLEST and self._too_large > FULL_FRAME + 1:
            return FULL_FRAME + 1  # If it passes, a full frame needs no trial of its own.
        likely = [size for size in (*_USUAL, self._most) if self._fits < size < self._too_large]
        return FULL_FRAME if FULL_FRAME in likely else max(likely, default=(self._fits + self._too_large) // 2)

    def _judge(self, sent: list[int]) -> None:
        trial = sent[0]
        if trial > self._fits and trial in self._arrived:
            self._fits, self._confirmations = trial, 0
            if trial == self._too_large:
                self._too_large = self._most + 1
        elif self._arrived == sent:
            self._calm_needed -= 1
        elif trial == self._fits or self._arrived != sent[1:]:
            self._note_congestion()
        elif trial < self._too_large:
            self._too_large = trial
        else:
            self._confirmations += 1
        if self._fits == self._most or self._confirmations == self._confirmations_needed:
            self.limit, self._searching = self._fits, False

    def _note_congestion(self) -> None:
        self._confirmations, self._calm_needed = 0, _CALM_BATCHES
        self._confirmations_needed = _LOSSY_CONFIRMATIONS
