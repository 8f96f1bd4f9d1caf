"""Block floating point: along an array's last axis, each sixteen numbers are bytes that share one
power of two. It takes 8.5 bits a number, and errs by under 1% of a block's greatest."""

from typing import NamedTuple

import numpy as np

_BLOCK = 16
_GREATEST = 127
_EXPONENTS = -60, 60


class Blocks(NamedTuple):
    digits: np.ndarray  # bytes, in the array's shape
    exponents: np.ndarray  # bytes, with one for each block of its last axis

    @classmethod
    def nearest(cls, array: np.ndarray) -> "Blocks":
        starts = np.arange(0, array.shape[-1], _BLOCK)
        peaks = np.maximum.reduceat(np.abs(array, dtype=float), starts, axis=-1)
        exponents = np.frexp(peaks / (_GREATEST + 0.5))[1].clip(*_EXPONENTS).astype(np.int8)
        digits = np.rint(np.ldexp(array, -_of_each(exponents, array.shape[-1])))
        return cls(digits.clip(-_GREATEST, _GREATEST).astype(np.int8), exponents)

    def floats(self) -> np.ndarray:
        exponents = _of_each(self.exponents, self.digits.shape[-1])
        return np.asarray(np.ldexp(self.digits.astype(np.float32), exponents))


def _of_each(exponents: np.ndarray, size: int) -> np.ndarray:
    return exponents.repeat(_BLOCK, axis=-1)[..., :size]


def coarsened(array: np.ndarray) -> np.ndarray:
    """The nearest array that a model file can hold as blocks."""
    return Blocks.nearest(array).floats()
