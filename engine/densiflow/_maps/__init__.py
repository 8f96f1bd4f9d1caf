"""Bijections, one family to a file. A family that is listed here can be stored in a model."""

from densiflow._maps.affine import Affine
from densiflow._maps.base import Map
from densiflow._maps.bounds import Bounds
from densiflow._maps.chain import Chain
from densiflow._maps.coordinate import Coordinate
from densiflow._maps.linear import LocalLinear
from densiflow._maps.marginal import Marginal
from densiflow._maps.radial import Radial
from densiflow._maps.ridge import Ridge
from densiflow._maps.rosenblatt import Rosenblatt
from densiflow._maps.scale import Scale
from densiflow._maps.spline import Spline
from densiflow._maps.tails import Tails
from densiflow._maps.triangular import Triangular

MAPS: tuple[type[Map], ...] = (
    Affine,
    Bounds,
    Chain,
    Coordinate,
    LocalLinear,
    Marginal,
    Radial,
    Ridge,
    Rosenblatt,
    Scale,
    Spline,
    Tails,
    Triangular,
)
