"""Take one group of channels through a method, each continuous stretch alone."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from dehum.analysis.leads import Leads, Span
from dehum.cancel.base import Layout, Outcome, Stretch
from dehum.errors import SignalError
from dehum.pipeline.outcomes import Piece, merge
from dehum.pipeline.tables import MemoryTable, Table
from dehum.recording import BLOCK_VALUES, Block
from dehum.workspace import Workspace

LEAST_STRETCH_S = 0.1
"""Five cycles. Between jumps in time, hum cannot be told from a heartbeat in anything shorter."""

_SHORT_VALUES = BLOCK_VALUES // 4
_MOST_IN_A_TASK = 16
"""Short stretches share a task, since handing each to the pool would cost more than cleaning it."""


@dataclass(frozen=True)
class Pass:
    """One way of filling `table` from `leads`."""

    clean: Callable[[Stretch], Outcome | None]
    leads: Leads
    layout: Layout
    table: Table

    def run(self, workspace: Workspace) -> Outcome:
        """Write every row. A stretch that is too short is copied, unless they all are."""
        spans = self.leads.stretches
        if len(spans) == 1:
            return merge([self._piece(self._whole(spans[0], workspace), spans[0])])
        results: dict[Span, Outcome | SignalError] = {}
        batches = list(self._batches())
        for found in workspace.map(lambda batch: self._short(batch, workspace), batches):
            results |= found
        for span in spans:
            if span not in results:
                results[span] = self._long(span, workspace)
        return self._account({span: results[span] for span in spans})

    def _whole(self, span: Span, workspace: Workspace) -> Outcome:
        return self._clean(span, self.leads.read, self.table, workspace)

    def _long(self, span: Span, workspace: Workspace) -> Outcome | SignalError:
        try:
            return self._whole(span, workspace)
        except SignalError as refusal:
            for batch_start in range(*span, rows := max(1, BLOCK_VALUES // self.leads.width)):
                stop = min(batch_start + rows, span[1])
                self.table.write(batch_start, self.leads.read(batch_start, stop))
            return refusal

    def _short(self, spans: Sequence[Span], job: Workspace) -> dict[Span, Outcome | SignalError]:
        """Clean neighbouring stretches within one task, with one read and one write."""
        first, last = spans[0][0], spans[-1][1]
        block = self.leads.read(first, last)
        cleaned = MemoryTable(*block.shape)
        cleaned.write(0, block)
        results: dict[Span, Outcome | SignalError] = {}
        for start, stop in spans:
            if self._is_scrap(start, stop):
                continue
            with Workspace(limits=job.limits) as inline:
                try:
                    span = (start - first, stop - first)
                    results[start, stop] = self._clean(
                        span, lambda a, b: block[a:b], cleaned, inline
                    )
                except SignalError as refusal:
                    cleaned.write(span[0], block[span[0] : span[1]])
                    results[start, stop] = refusal
        self.table.write(first, cleaned.read(range(self.leads.width), 0, len(block)))
        return dict.fromkeys(spans, self._too_short()) | results

    def _clean(
        self, span: Span, read: Callable[[int, int], Block], table: Table, workspace: Workspace
    ) -> Outcome:
        first, last = span
        stretch = Stretch(
            self.layout,
            last - first,
            read=lambda start, stop: read(first + start, first + stop),
            write=lambda start, block: table.write(first + start, block) if len(block) else None,
            workspace=workspace,
        )
        return self.clean(stretch) or Outcome()

    def _batches(self) -> Iterator[list[Span]]:
        batch: list[Span] = []
        worked = 0
        for start, stop in self.leads.stretches:
            full = batch and (stop - batch[0][0]) * self.leads.width > _SHORT_VALUES
            if full or worked == _MOST_IN_A_TASK:
                yield batch
                batch, worked = [], 0
            if (stop - start) * self.leads.width <= _SHORT_VALUES:
                batch.append((start, stop))
                worked += not self._is_scrap(start, stop)
        if batch:
            yield batch

    def _is_scrap(self, start: int, stop: int) -> bool:
        return stop - start < LEAST_STRETCH_S * self.leads.fs

    def _too_short(self) -> SignalError:
        return SignalError(
            f"Jumps in time cut the recording into {len(self.leads.stretches)} stretches, and a "
            f"stretch needs at least {LEAST_STRETCH_S:g} s. If the samples are in fact evenly "
            "spaced, give `fs` with time_column=none.",
            option="time_column",
        )

    def _account(self, results: dict[Span, Outcome | SignalError]) -> Outcome:
        refused = {span: why for span, why in results.items() if isinstance(why, SignalError)}
        if len(refused) == len(results):
            raise refused[max(refused, key=lambda span: span[1] - span[0])]
        onsets_s = {
            jump.index: jump.onset_s
            for jump in self.leads.recording.channels[self.leads.indices[0]].breaks
        }
        outcome = merge(
            [
                self._piece(found, span, onsets_s.get(span[0], 0.0))
                for span, found in results.items()
                if isinstance(found, Outcome)
            ]
        )
        if not refused:
            return outcome
        left = sum(stop - start for start, stop in refused)
        warning = (
            f"{len(refused)} of {len(results)} stretches between jumps in time ({left} samples, "
            f"the first at sample {min(refused)[0]}) are too short to clean, and were left as "
            "they came."
        )
        return replace(outcome, warnings=(*outcome.warnings, warning))

    @staticmethod
    def _piece(outcome: Outcome, span: Span, onset_s: float = 0.0) -> Piece:
        return Piece(outcome, span[1] - span[0], onset_s)
