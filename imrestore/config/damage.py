"""The settings of the commands that make something to restore: ``degrade`` and ``cs-measure``."""

from typing import Annotated

import msgspec
from msgspec import Meta

from imrestore.config.operators import BlurSpec, Rate, Seed, Sigma
from imrestore.config.step import SigmaUnits
from imrestore.core.errors import InputError

Share = Annotated[float, Meta(ge=0, le=1)]
Number = Annotated[int, Meta(ge=0, le=1_000_000)]


class Sampling(msgspec.Struct, frozen=True, kw_only=True):
    """The settings of ``cs-measure``."""

    rate: Rate = 0.3
    seed: Seed = 0
    sigma: Sigma = 0.0
    sigma_units: SigmaUnits = "levels"


class Damage(msgspec.Struct, frozen=True, kw_only=True):
    """The settings of ``degrade``, in the order in which it is done. The defaults do none."""

    kernel: str | list[list[float]] | None = None
    factor: Annotated[int, Meta(ge=1, le=64)] = 1
    sigma: Sigma = 0.0
    sigma_units: SigmaUnits = "levels"
    random_impulses: Share = 0.0
    salt_pepper: Share = 0.0
    keep: Rate = 1.0
    blocks: Share = 0.0
    scratches: Number = 0
    text: bool = False
    clicks: Number = 0
    seed: Seed = 0

    def __post_init__(self) -> None:
        kinds = {
            field.name
            for field in msgspec.structs.fields(self)
            if field.name not in ("seed", "sigma_units")
            if getattr(self, field.name) != field.default
        }
        if not kinds:
            raise InputError("no damage is given; add some, such as `sigma` 20 or `scratches` 10")
        if "clicks" in kinds and len(kinds) > 1:
            raise InputError("`clicks` is for audio and the rest for images; give one or the other")
        self.blurs()

    def blurs(self) -> list[BlurSpec]:
        """Return the blur, if there is one."""
        return [] if self.kernel is None else [BlurSpec(kernel=self.kernel)]
