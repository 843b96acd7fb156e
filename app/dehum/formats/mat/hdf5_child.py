"""The child process that opens a version 7.3 MAT file. It is run as a script, apart from dehum.

Arguments: `load` or `patch`, the MAT file, a .npz to exchange arrays in, the most bytes, and the
most arrays. It prints one verdict: done, large, many, outside or damaged, and a detail.
"""

import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import h5py
import numpy as np

_DEEPEST = 32
_NUMBERS = {"double", "single", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))}
_SPARE_MEMORY_BYTES = 2 << 30


class _Verdict(Exception):
    """Ends the work early, with what to print."""


class _Tree:
    """The arrays of a file under MATLAB's names for them, with their sizes counted."""

    def __init__(self, file: Any, most_bytes: int, most_arrays: int) -> None:
        self._file, self._most_bytes, self._arrays_left = file, most_bytes, most_arrays
        self._bytes = 0

    def walk(self, node: Any, path: str = "", depth: int = 0) -> Iterator[tuple[str, str, Any]]:
        """Yield the path, MATLAB class and data set of each array of numbers or characters."""
        self._arrays_left -= 1
        if self._arrays_left < 0:
            raise _Verdict("many")
        if depth > _DEEPEST or "MATLAB_sparse" in node.attrs:
            return
        if isinstance(node, h5py.Group):
            for name in (name for name in node if not name.startswith("#")):
                link = node.get(name, getlink=True)
                if isinstance(link, h5py.ExternalLink):
                    raise _Verdict(f"outside {name}")
                if isinstance(link, h5py.HardLink):
                    yield from self.walk(node[name], f"{path}.{name}".removeprefix("."), depth + 1)
        elif isinstance(node, h5py.Dataset):
            yield from self._data_set(node, path, depth)

    def _data_set(self, node: Any, path: str, depth: int) -> Iterator[tuple[str, str, Any]]:
        if node.external or node.is_virtual:
            raise _Verdict(f"outside {path}")
        self._bytes += node.nbytes
        if self._bytes > self._most_bytes:
            raise _Verdict(f"large {self._bytes}")
        kind = np.asarray(node.attrs.get("MATLAB_class", "")).astype(str).item()
        if "MATLAB_empty" in node.attrs:
            yield path, "empty", node
        elif h5py.check_dtype(ref=node.dtype) is h5py.Reference:
            parent, _, field = path.rpartition(".")
            for number, reference in enumerate(node[()].reshape(-1), 1):
                # A struct array keeps each of its fields as references too, but with no class.
                name = f"{path}{{{number}}}" if kind else f"{parent}({number}).{field}"
                yield from self.walk(self._file[reference], name, depth + 1)
        elif node.dtype.kind in "iuf" and kind in (*_NUMBERS, "char", ""):
            yield path, kind, node


def _work(action: str, path: str, exchange: str, most_bytes: int, most_arrays: int) -> None:
    """HDF5 lists an array's axes in the opposite order to MATLAB, hence the transposing."""
    with h5py.File(path, "r" if action == "load" else "r+") as file:
        found = list(_Tree(file, most_bytes, most_arrays).walk(file))
        if action == "load":
            arrays = [np.empty(0) if kind == "empty" else node[...].T for _, kind, node in found]
            names, texts = [name for name, _, _ in found], [kind == "char" for _, kind, _ in found]
            np.savez(exchange, *arrays, names=names, texts=texts)
            return
        nodes = {name: node for name, _, node in found}
        with np.load(exchange) as new:
            for number, name in enumerate(new["names"].tolist()):
                nodes[name][...] = new[f"arr_{number}"].T


def _main(action: str, path: str, exchange: str, most_bytes: str, most_arrays: str) -> str:
    with suppress(ImportError, ValueError, OSError):  # not every system can limit memory
        import resource

        ceiling = 4 * int(most_bytes) + _SPARE_MEMORY_BYTES
        resource.setrlimit(resource.RLIMIT_DATA, (ceiling, ceiling))
    try:
        _work(action, path, exchange, int(most_bytes), int(most_arrays))
    except _Verdict as verdict:
        return str(verdict)
    except Exception as error:
        return f"damaged {str(error).replace(path, 'the file')}"
    return "done"


if __name__ == "__main__":
    print(_main(*sys.argv[1:]))
