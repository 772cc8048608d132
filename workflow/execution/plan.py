"""The missing realisations, handed out in batches of about equal cost."""

import collections
import dataclasses
import random
from collections.abc import Iterator

import numpy as np

from dmc.simd.memory import Array
from workflow.clusters.base import Backlog
from workflow.execution.ledger import Ledger
from workflow.execution.tasks import HOPELESS, Batch, Outcome, Piece
from workflow.store.status import FAILED, NOT_RUN

SHORTEST_BATCH = 1.0  # seconds
BATCHES_PER_SECOND = 100  # what the driver asks of itself, however many cores there are
BATCH_BYTES = 2**24

_HOPELESS_CELLS = 30
_MOST_STRIKES = 2
_LOST = "its worker died each time it was tried: out of memory, or out of walltime?"


def batch_seconds(cores: int) -> float:
    """Short, so that a kill loses little, but long enough for one driver to keep up."""
    return max(SHORTEST_BATCH, cores / BATCHES_PER_SECOND)


class Plan:
    def __init__(
        self, ledger: Ledger, places: Array, traces: list[str], trace_points: int, bytes_each: int
    ) -> None:
        self.ledger = ledger
        self.failures: collections.Counter[str] = collections.Counter()  # in this run, by reason
        self._places, self._rows = places, {int(place): row for row, place in enumerate(places)}
        self._traces, self._trace_points = traces, trace_points
        self._most_in_batch = max(1, BATCH_BYTES // bytes_each)
        self._queue: collections.deque[Piece] = collections.deque()
        self._suspects: list[Piece] = []  # lost with their workers; each goes out alone
        self._strikes: collections.Counter[tuple[int, int]] = collections.Counter()
        self._queued, self._failed, self._outstanding = np.zeros((3, len(places)), int)

        # Long realisations first, for an even finish. The others go in the order of the store's
        # chunks, and cells that have only ever failed go last.
        seconds, only_failed = ledger.costs.of(), (ledger.count(FAILED) > 0) & (ledger.done == 0)
        for row in np.lexsort((places, -seconds * (seconds > SHORTEST_BATCH), only_failed)):
            self._enqueue(int(row))

    @property
    def backlog(self) -> Backlog:
        return self.ledger.backlog(self._outstanding)

    @property
    def is_hopeless(self) -> bool:
        return int(np.count_nonzero(self._failed)) >= _HOPELESS_CELLS and not self.ledger.done.any()

    def batches(self, cores: int) -> Iterator[Batch]:
        """They get shorter near the end, so that all cores finish together."""
        usual = batch_seconds(cores)
        seconds = max(min(usual, self.backlog.cpu_seconds / (4 * cores)), usual / 20)
        while pieces := [self._suspects.pop()] if self._suspects else self._take(seconds):
            yield Batch(pieces, self._traces, self._trace_points, 2 * usual)

    def complete(self, batch: Batch, outcomes: list[Outcome]) -> None:
        """Book what a batch has done, and take back what it had no time for."""
        self._queue.extendleft(reversed(batch.pieces[len(outcomes) :]))
        for piece, outcome in zip(batch.pieces, outcomes, strict=False):
            row, count = self._rows[piece.place], len(outcome.realisations)
            if count < len(piece.realisations):
                self._queue.appendleft(_part(piece, slice(count, None)))
            self.ledger.record(row, outcome)
            self._outstanding[row] -= count
            self._enqueue(row)
            if outcome.failures:
                self._note_failures(row, outcome)

    def lose(self, batch: Batch) -> list[Outcome]:
        """Its workers kept dying. Narrow down the cause, and fail a realisation that is one."""
        piece, *others = batch.pieces
        if others:
            self._suspects += batch.pieces
        elif (count := len(piece.realisations)) > 1:
            self._suspects += [_part(piece, slice(i, None, 8)) for i in range(min(count, 8))]
        else:
            self._strikes[key := (piece.place, int(piece.realisations[0]))] += 1
            if self._strikes[key] < _MOST_STRIKES:
                self._suspects.append(piece)
                return []
            outcomes = [Outcome.of(piece, [_LOST], self._traces)]
            self._failed[self._rows[piece.place]] += HOPELESS // 2  # such failures are costly
            self.complete(batch, outcomes)
            self._suspects = [other for other in self._suspects if not self._drops(other)]
            return outcomes
        return []

    def _enqueue(self, row: int) -> None:
        start, stop = self._queued[row], self.ledger.wanted[row]
        if start < stop:
            status = self.ledger.status[row, start:stop]
            missing: range | Array = range(start, stop)
            if status.any():
                missing = start + np.concatenate(
                    [np.flatnonzero(status == state) for state in (NOT_RUN, FAILED)]
                )
            if len(missing):
                settings = self.ledger.cells[row].settings
                self._queue.append(Piece(int(self._places[row]), settings, missing))
            self._queued[row] = stop
            self._outstanding[row] += len(missing)

    def _take(self, seconds: float) -> list[Piece]:
        pieces: list[Piece] = []
        room = self._most_in_batch
        while self._queue and room:
            if self._drops(piece := self._queue.popleft()):
                continue
            row = self._rows[piece.place]
            each = float(self.ledger.costs.of(row))
            count = min(max(int(seconds / each), 0 if pieces else 1), room, len(piece.realisations))
            if count < len(piece.realisations):
                self._queue.appendleft(_part(piece, slice(count, None)))
            if not count:
                break
            # Theory goes with whichever piece is saved first, so no cell is left without it.
            needs_theory = not self.ledger.done[row]
            pieces.append(
                Piece(piece.place, piece.settings, piece.realisations[:count], needs_theory)
            )
            seconds, room = seconds - count * each, room - count
        return pieces

    def _drops(self, piece: Piece) -> bool:
        row = self._rows[piece.place]
        if is_given_up := self._failed[row] >= HOPELESS and not self.ledger.done[row]:
            self._outstanding[row] -= len(piece.realisations)
        return bool(is_given_up)

    def _note_failures(self, row: int, outcome: Outcome) -> None:
        if not self.failures and not self.ledger.done.any():
            # Look all over the grid before concluding that nothing works.
            waiting = list(self._queue)
            random.Random(0).shuffle(waiting)
            self._queue = collections.deque(waiting)
        self.failures.update(outcome.failures.values())
        self._failed[row] += len(outcome.failures)


def _part(piece: Piece, rows: slice) -> Piece:
    return dataclasses.replace(piece, realisations=piece.realisations[rows])
