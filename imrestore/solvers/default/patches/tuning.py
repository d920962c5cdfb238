"""The parameters that the nonlocal solvers share."""

from typing import Annotated

from msgspec import Meta

Rounds = Annotated[int, Meta(ge=1, le=1000, description="Passes over the image")]
GroupSize = Annotated[
    int, Meta(ge=16, le=128, multiple_of=8, description="Similar patches modelled together")
]
SearchWindow = Annotated[
    int, Meta(ge=16, le=72, multiple_of=8, description="Side of the square searched for them")
]
Stride = Annotated[int, Meta(ge=2, le=8, description="Pixels between reference patches")]
Network = Annotated[
    bool, Meta(description="Average in the denoising network, and patches of another size")
]
Sigma = Annotated[
    Annotated[float, Meta(ge=0)] | None,
    Meta(description="Standard deviation of the noise, on a 0-255 scale; else estimated"),
]
