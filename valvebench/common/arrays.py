"""Array types, and a content hash."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


def digest(*parts: Any) -> str:
    """A hash of arrays and of values whose repr is their content."""
    sha = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            sha.update(f"{part.dtype}{part.shape}".encode())
            sha.update(part.tobytes())
        else:
            sha.update(repr(part).encode())
        sha.update(b"\0")
    return sha.hexdigest()


def unsigned(indices: Ints) -> Ints:
    """For compiled loops, which must test a signed index for counting from the end."""
    return cast(Ints, indices.astype(np.uint32))


def files_hash(files: Iterable[Path]) -> str:
    """The same for the same contents, wherever the files are and whatever their line ends."""
    return digest(*sorted(file.read_bytes().replace(b"\r\n", b"\n") for file in files))[:16]
