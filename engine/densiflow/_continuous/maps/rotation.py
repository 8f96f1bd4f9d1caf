"""Rotations between the steps of a coordinate-wise flow (Tabak and Vanden-Eijnden 2010, 6.4).

A dense rotation is an orthogonal matrix. A sparse one turns disjoint pairs of axes in their own
planes, in time linear in the dimension: each row is (first axis, second axis, angle).
"""

import math
from dataclasses import dataclass

import numpy as np

from densiflow._continuous.maps.affine import multiply
from densiflow._continuous.maps.base import Run
from densiflow._numerics.compile import kernel
from densiflow._types import Array, Pointer

DENSE, SPARSE = 0, 1


def random_rotation(n: int, form: int, rng: np.random.Generator) -> Array:
    if form == SPARSE:
        pairs = rng.permutation(n)[: n - n % 2].reshape(-1, 2)
        return np.column_stack([pairs, rng.uniform(-math.pi, math.pi, len(pairs))])
    q, r = np.linalg.qr(rng.standard_normal((n, n)))
    rotation: Array = q * np.where(np.diag(r) < 0, -1.0, 1.0)  # these signs make it uniform
    return rotation


@kernel
def rotate(p: Pointer, at: int, form: int, sign: float, x: Array, n: int, width: int) -> None:
    """Apply the rotation at `p[at]`, or with a negative `sign` undo it."""
    if form == DENSE:
        multiply(p, at, 1 if sign > 0 else n, n if sign > 0 else 1, x, n, width)
        return
    for k in range(at, at + 3 * (n // 2), 3):
        first, second = x[int(p[k])], x[int(p[k + 1])]
        cosine, sine = math.cos(p[k + 2]), sign * math.sin(p[k + 2])
        for t in range(width):
            a, b = first[t], second[t]
            first[t], second[t] = cosine * a - sine * b, sine * a + cosine * b


@kernel
def rotation_size(form: int, n: int) -> int:
    return n * n if form == DENSE else 3 * (n // 2)


@dataclass(frozen=True, eq=False)
class RotatedRun(Run):
    """Each step is a rotation, and then a map of each coordinate on its own."""

    rotations: Array
    centres: Array

    @property
    def dimension(self) -> int:
        return int(self.centres.shape[1])

    @property
    def form(self) -> int:
        return DENSE if self.rotations.shape[1] == self.dimension else SPARSE

    @property
    def scratch_rows(self) -> int:
        return self.dimension + 7

    @property
    def cost(self) -> int:
        return 50 * self.centres.size

    def check(self) -> None:
        self.require_shapes(centres="sn")
        self.require(self.rotations.ndim == 3, "rotations has the wrong shape")
        n = self.dimension
        if self.form == DENSE:
            self.require_shapes(centres="sn", rotations="snn")
            error = self.rotations @ self.rotations.mT - np.eye(n)
            self.require(np.abs(error).max() < 1e-9, "a rotation is not orthogonal")
            return
        self.require(self.rotations.shape == (len(self.centres), n // 2, 3), "wrong planes")
        axes = self.rotations[:, :, :2].reshape(len(self.centres), -1)
        self.require_whole(axes, 0, n - 1, "axes")
        self.require(np.diff(np.sort(axes)).all(), "planes must not share an axis")


def rotate_tiles(rotation: Array, form: int, tiles: Array, point: Array) -> tuple[Array, Array]:
    """A cloud's coordinates after the rotation, with shape (n, tiles, TILE), and one more point."""
    n = len(point)
    columns = tiles[:, :n].swapaxes(0, 1).reshape(n, -1)
    return _turn(rotation, form, columns).reshape(n, len(tiles), -1), _turn(rotation, form, point)


def _turn(rotation: Array, form: int, columns: Array) -> Array:
    if form == DENSE:
        return rotation @ columns
    first, second = rotation[:, :2].T.astype(int)
    cosine, sine = np.cos(rotation[:, 2]), np.sin(rotation[:, 2])
    a, b, turned = columns[first].T, columns[second].T, columns.copy()
    turned[first], turned[second] = (cosine * a - sine * b).T, (sine * a + cosine * b).T
    return turned
