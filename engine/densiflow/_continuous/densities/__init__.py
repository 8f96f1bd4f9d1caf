"""Densities, one kind to a file. A kind that is listed here can be stored in a model."""

from densiflow._continuous.densities.base import Density
from densiflow._continuous.densities.blend import Blend
from densiflow._continuous.densities.boxes import Boxes
from densiflow._continuous.densities.flow import Flow
from densiflow._continuous.densities.kernels import Kernels
from densiflow._continuous.densities.rebased import Rebased
from densiflow._continuous.densities.warped import Warped

DENSITIES: tuple[type[Density], ...] = (
    Blend,
    Boxes,
    Flow,
    Kernels,
    Rebased,
    Warped,
)

__all__ = ["DENSITIES", "Blend", "Boxes", "Density", "Flow", "Kernels", "Warped"]
