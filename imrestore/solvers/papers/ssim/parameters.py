"""The parameters of the regularised solvers. Weights and bounds are for pixels from 0 to 1."""

from typing import Annotated, Literal

from msgspec import Meta

from imrestore.core.errors import InputError
from imrestore.core.tiling import DEFAULT_TILE, TileSize
from imrestore.solvers.interface import Parameters

RegulariserName = Literal["tv", "tikhonov", "l1"]
Algorithm = Literal["auto", "bisection", "newton", "admm", "split-admm"]
Sigma = Annotated[
    Annotated[float, Meta(ge=0, le=1e4)] | None,
    Meta(description="Standard deviation of the noise, on a 0-255 scale; estimated when absent"),
]
RegulariserField = Annotated[
    RegulariserName,
    Meta(description="Total variation, the squared gradient, or l1 of each 8x8 block's DCT"),
]


class RegularisedParameters(Parameters, frozen=True, kw_only=True):
    sigma: Sigma = None
    regulariser: RegulariserField = "tv"
    form: Annotated[
        Literal["penalised", "constrained"],
        Meta(description="Add the regulariser times `weight`, or keep it within `bound`"),
    ] = "penalised"
    weight: Annotated[
        Annotated[float, Meta(ge=0, le=1e6)] | None,
        Meta(description="Regularisation weight, for pixels from 0 to 1; from sigma when absent"),
    ] = None
    bound: Annotated[
        Annotated[float, Meta(ge=0, le=1e6)] | None,
        Meta(description="Bound on the regulariser per pixel; what `weight` reaches when absent"),
    ] = None
    algorithm: Annotated[
        Algorithm, Meta(description="The paper's I (bisection), II (newton), III (admm) or IV")
    ] = "auto"
    penalty: Annotated[
        Annotated[float, Meta(ge=1e-6, le=1e6)] | None,
        Meta(description="ADMM penalty over the fidelity's curvature; from the weight when absent"),
    ] = None
    iterations: Annotated[int, Meta(ge=1, description="Maximum number of iterations")] = 100
    tolerance: Annotated[
        float, Meta(ge=0, le=255, description="Stop at this RMS residual, on a 0-255 scale")
    ] = 0.03
    tile: TileSize = DEFAULT_TILE

    def __post_init__(self) -> None:
        if self.form == "penalised" and (self.bound is not None or self.algorithm == "bisection"):
            raise InputError("`bound` and bisection are for constraints; set `form: constrained`")
        smooth = self.regulariser == "tikhonov" and self.form == "penalised"
        if self.algorithm == "newton" and not smooth:
            raise InputError("newton needs `regulariser: tikhonov` and `form: penalised`")


class SquaredErrorParameters(RegularisedParameters, frozen=True, kw_only=True):
    algorithm: Annotated[
        Literal["auto", "newton", "admm", "split-admm"],
        Meta(description="The paper's II (newton), III (admm) or IV (split-admm)"),
    ] = "auto"


class SsimParameters(RegularisedParameters, frozen=True, kw_only=True):
    block: Annotated[
        int, Meta(ge=2, description="Side of the SSIM blocks; bisection takes the image as one")
    ] = 8
    # At the usual 7.65, blocks near the mean brightness keep their noise and the rest go flat.
    stability: Annotated[
        float, Meta(ge=0, le=1e4, description="Square root of SSIM's constant C2, on a 0-255 scale")
    ] = 100.0
    centring: Annotated[
        Literal["block", "image", "none"], Meta(description="Mean subtracted before SSIM")
    ] = "image"


class SsimTikhonovParameters(SsimParameters, frozen=True, kw_only=True):
    regulariser: RegulariserField = "tikhonov"
