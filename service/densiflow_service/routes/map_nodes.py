"""The nodes of `/maps`, for the API's description. docs/maps.md gives each one's formula.

In the shapes, n counts the columns, s the steps of a run of small maps, and k whatever else.
"""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, RootModel

Vector = list[float]
Matrix = list[list[float]]
Matrices = list[list[list[float]]]
Profile = Literal["erf", "algebraic", "compact"]

_ROTATIONS = "s x n x n; or s x (n // 2) x 3, each a pair of columns and an angle"


def _shape(shape: str) -> Any:
    return Field(description=f"{shape}.")


class _Node(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)


class ScaleMap(_Node):
    """y = (x - centres) / scales."""

    kind: Literal["scale"]
    centres: Vector = _shape("n")
    scales: Vector = _shape("n")


class AffineMap(_Node):
    """y = matrix (x - centre)."""

    kind: Literal["affine"]
    centre: Vector = _shape("n")
    matrix: Matrix = _shape("n x n")


class BoundsMap(_Node):
    """Opens each bounded column out to the whole line."""

    kind: Literal["bounds"]
    bounded: Matrix = _shape("n x 2: 1 where the lower or the upper limit applies")
    limits: Matrix = _shape("n x 2")
    scales: Vector = _shape("n")
    insets: Matrix = _shape("n x 2")


class TailsMap(_Node):
    """Evens out each column's skew and heavy tails."""

    kind: Literal["tails"]
    centres: Vector = _shape("n")
    scales: Vector = _shape("n")
    powers: Matrix = _shape("n x 2: for the lower and the upper tail")


class SplineMap(_Node):
    """A monotone quadratic spline for each column."""

    kind: Literal["spline"]
    knots: Matrix = _shape("n x k")
    slopes: Matrix = _shape("n x k")
    starts: Vector = _shape("n: the image of each first knot")


class RosenblattMap(_Node):
    """Carries a Gaussian mixture to the standard normal."""

    kind: Literal["rosenblatt"]
    weights: Vector = _shape("k")
    means: Matrix = _shape("k x n")
    whitenings: Matrices = _shape("k x n x n, lower triangular")


class TriangularMap(_Node):
    """Shifts and scales each column by a function of those before it."""

    kind: Literal["triangular"]
    inputs: Matrix = _shape("k x n")
    biases: Vector = _shape("k")
    outputs: Matrices = _shape("2 x n x k: for the shifts, and for the scales")
    offsets: Matrix = _shape("2 x n")


class RadialMaps(_Node):
    """Each step expands or contracts around a centre."""

    kind: Literal["radial"]
    centres: Matrix = _shape("s x n")
    scales: Vector = _shape("s")
    strengths: Vector = _shape("s")
    profile: Profile


class CoordinateMaps(_Node):
    """Each step rotates, and then expands or contracts each column."""

    kind: Literal["coordinate"]
    rotations: Matrices = _shape(_ROTATIONS)
    centres: Matrix = _shape("s x n")
    scales: Matrix = _shape("s x n")
    strengths: Matrix = _shape("s x n")
    profile: Profile


class MarginalMaps(_Node):
    """Each step rotates, and then bends each column."""

    kind: Literal["marginal"]
    rotations: Matrices = _shape(_ROTATIONS)
    centres: Matrix = _shape("s x n")
    widths: Matrix = _shape("s x n")
    bends: Matrix = _shape("s x n")
    contractions: Matrix = _shape("s x n")
    shifts: Matrix = _shape("s x n")


class LinearMaps(_Node):
    """Each step is a linear map of up to four columns, which fades with distance."""

    kind: Literal["linear"]
    axes: Matrix = _shape("s x k: the columns, counted from 0")
    centres: Matrix = _shape("s x k")
    scales: Vector = _shape("s")
    matrices: Matrices = _shape("s x k x k")
    columns: int = _shape("n itself")
    profile: Profile


class RidgeMaps(_Node):
    """Each step moves one direction as a function of another, and then bends it."""

    kind: Literal["ridge"]
    sources: Matrix = _shape("s x n")
    targets: Matrix = _shape("s x n")
    shifts: Matrix = _shape("s x 6")
    scales: Matrix = _shape("s x 6")
    bends: Matrix = _shape("s x 5")


class MapChain(_Node):
    """Its maps, in turn."""

    kind: Literal["chain"]
    maps: list[
        Annotated[
            ScaleMap
            | AffineMap
            | BoundsMap
            | TailsMap
            | SplineMap
            | RosenblattMap
            | TriangularMap
            | RadialMaps
            | CoordinateMaps
            | MarginalMaps
            | LinearMaps
            | RidgeMaps,
            Field(discriminator="kind"),
        ]
    ]


class FlowDensity(_Node):
    """The standard normal density at the chain's image, times the chain's Jacobian."""

    kind: Literal["flow"]
    chain: MapChain


class WarpedDensity(_Node):
    """The inner density behind maps of single columns."""

    kind: Literal["warped"]
    columns: MapChain
    inner: "Density"


class RebasedDensity(_Node):
    """The inner density behind a linear map."""

    kind: Literal["rebased"]
    basis: AffineMap
    inner: "Density"


class BlendDensity(_Node):
    """The weighted sum of its members. With classes, there is a member for each."""

    kind: Literal["blend"]
    weights: Vector = _shape("k")
    members: list["Density"]


class NetworkDensity(_Node):
    """Learned conditional maps. Their layout is private, and may change."""

    kind: Literal["autoregressive"]
    laws: dict[str, Any]


Density = Annotated[
    FlowDensity | WarpedDensity | RebasedDensity | BlendDensity | NetworkDensity,
    Field(discriminator="kind"),
]


class Maps(RootModel[Density]):
    """A model's density, as a tree of nodes."""
