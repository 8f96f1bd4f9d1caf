"""Bijections, one family to a file. A family that is listed here can be stored in a model."""

from densiflow._continuous.maps.affine import Affine
from densiflow._continuous.maps.base import Map
from densiflow._continuous.maps.bounds import Bounds
from densiflow._continuous.maps.chain import Chain
from densiflow._continuous.maps.coordinate import Coordinate
from densiflow._continuous.maps.linear import LocalLinear
from densiflow._continuous.maps.marginal import Marginal
from densiflow._continuous.maps.radial import Radial
from densiflow._continuous.maps.ridge import Ridge
from densiflow._continuous.maps.rosenblatt import Rosenblatt
from densiflow._continuous.maps.scale import Scale
from densiflow._continuous.maps.spline import Spline
from densiflow._continuous.maps.tails import Tails
from densiflow._continuous.maps.triangular import Triangular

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
