"""The tracker for streams."""

import numpy as np

from dehum.cancel.base import Layout, Outcome, State
from dehum.recording import Block


class LiveTracker:
    delay_samples = 0

    def __init__(self, layout: Layout, *_: object) -> None:
        self.width = layout.width

    def push(self, block: Block) -> Block:
        return block

    def flush(self) -> Block:
        return np.empty((0, self.width))

    def outcome(self) -> Outcome:
        return Outcome()

    def save(self) -> State:
        return {}

    def restore(self, state: State) -> None:
        pass


