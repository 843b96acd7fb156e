"""Find the mains frequency in a block of samples."""

import numpy as np
from scipy import signal

from dehum.recording import Block


def find_mains(block: Block, fs: float, near_hz: float | None = None) -> float | None:
    """Return the frequency of the hum in `block` (45-65 Hz, or near `near_hz`), or None."""
    if len(block) < 16:
        return None
    size = min(len(block), int(4 * fs))
    hz, power = signal.welch(np.nan_to_num(block), fs, nperseg=size, nfft=8 * size, axis=0)
    low, high = (45, 65) if near_hz is None else (0.95 * near_hz, 1.05 * near_hz)
    band = (hz >= low) & (hz <= high)
    if not band.any():
        return None
    height = (power[band] / (np.median(power[band], axis=0) + 1e-300)).max(axis=1)
    return float(hz[band][height.argmax()]) if height.max() > 20 else None
