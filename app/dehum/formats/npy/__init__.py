"""NumPy's .npy and .npz. Nothing is ever unpickled."""

from dehum.formats.base import Format
from dehum.formats.npy import bundle, single
from dehum.formats.npy.header import MAGIC

FORMAT = Format(
    "npy",
    "NumPy array",
    lambda head: head.startswith(MAGIC),
    single.read,
    single.write,
    single.MEDIA_TYPE,
)
NPZ_FORMAT = Format(
    "npz", "NumPy archive", bundle.recognises, bundle.read, bundle.write, bundle.MEDIA_TYPE
)
