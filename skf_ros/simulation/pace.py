"""The clock of a playback. It reads no clock itself: the caller gives the time, in nanoseconds."""

from __future__ import annotations

from collections import deque

from skf_ros.tracking.readings import SECOND

# Well within the default `history_length` and `sensor_timeout`, so that nothing seems late.
_LEAD = 2 * SECOND // 5
_PATIENCE = 2 * SECOND


class Pace:
    """Runs from `start` at `factor` times real time.

    If it `waits`, it stays just ahead of the oldest epoch that has no answer. An estimator that
    cannot tell a position yet never answers, so after a while playback goes on in real time.
    """

    def __init__(self, start: int, factor: float, waits: bool) -> None:
        self.present = start
        self._factor, self._waits = factor, waits
        self._unanswered: deque[int] = deque()
        self._then: int | None = None
        self._held = 0

    @property
    def is_waiting(self) -> bool:
        """Whether an answer is missing that may still come."""
        return bool(self._unanswered) and self._held < _PATIENCE

    def sent(self, stamp: int) -> None:
        # With no estimator at all, the oldest epoch says as much as a list that grows for ever.
        if self._waits and self._held < _PATIENCE:
            self._unanswered.append(stamp)

    def answered(self, stamp: int) -> None:
        self._held = 0
        while self._unanswered and self._unanswered[0] <= stamp:
            self._unanswered.popleft()

    def advance(self, now: int, due: int) -> int:
        """The playback time at `now`, given when the next thing is `due`."""
        elapsed, self._then = 0 if self._then is None else now - self._then, now
        wanted = self.present + round(elapsed * self._factor)
        limit = (self._unanswered[0] if self._unanswered else due) + _LEAD
        if self._waits and wanted > limit:
            self._held += elapsed * bool(self._unanswered)
            crawl = round(elapsed * min(self._factor, 1.0)) if self._held >= _PATIENCE else 0
            wanted = max(limit, self.present + min(crawl, _LEAD))
        self.present = wanted
        return wanted
