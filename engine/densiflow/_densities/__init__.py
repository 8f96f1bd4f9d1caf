"""Densities, one kind to a file. A kind that is listed here can be stored in a model."""

from densiflow._densities.autoregressive import Autoregressive
from densiflow._densities.base import Density
from densiflow._densities.blend import Blend
from densiflow._densities.boxes import Boxes
from densiflow._densities.flow import Flow
from densiflow._densities.kernels import Kernels
from densiflow._densities.rebased import Rebased
from densiflow._densities.warped import Warped

DENSITIES: tuple[type[Density], ...] = (
    Autoregressive,
    Blend,
    Boxes,
    Flow,
    Kernels,
    Rebased,
    Warped,
)

__all__ = ["DENSITIES", "Blend", "Boxes", "Density", "Flow", "Kernels", "Warped"]
