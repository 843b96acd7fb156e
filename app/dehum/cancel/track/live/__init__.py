"""The same model for streams: Kalman filters in place of splines, and a bounded delay."""

from dehum.cancel.track.live.tracker import LiveTracker

__all__ = ["LiveTracker"]
