"""The priors of the plug-and-play rounds. Each is called once in a round, and counts its calls."""

from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from typing import Literal

import numpy as np

from imrestore.core import colour
from imrestore.core.arrays import Floats
from imrestore.core.progress import Progress, ignore_progress
from imrestore.core.tiling import Window, solve_in_tiles
from imrestore.networks.denoiser import denoise
from imrestore.networks.runner import in_view
from imrestore.priors.patches.gaussian import shrink
from imrestore.priors.patches.groups import Groups, Search, find_groups
from imrestore.solvers.interface import Denoiser

ROUNDS_PER_SEARCH = 4  # Fewer follow the sharpening picture more closely, and take longer.
# Colour differences are smooth, so wide patches at a long stride lose under 0.02 dB, and take a
# third of the time.
COLOUR_PATCH, COLOUR_SIZE, COLOUR_STRIDE = 8, 24, 7
# The network's share in an ensemble, and the noise that it is told, as a share of the groups'.
# Alone it is 0.6 dB under the groups and slower, but its errors are not theirs.
NETWORK_SHARE, NETWORK_STRENGTH = 0.25, 0.8
JOINT_PATCH = 3


@dataclass
class Shrinkage:
    """Wiener-filters groups of similar patches, which it finds anew every few rounds.

    `planes` are what a patch is cut from: brightness and colour differences, each channel, or
    all channels at once.
    """

    search: Search
    excess: float  # Above 1 it removes faint artefacts sooner, and faint texture with them.
    planes: Literal["colour", "channels", "joint"] = "colour"
    _round: int = 0
    _groups: dict[tuple[int, int, Search], Groups] = field(default_factory=dict)

    def __call__(self, image: Floats, sigma: float) -> Floats:
        if self._round % ROUNDS_PER_SEARCH == 0:
            self._groups.clear()
        tile, margin = partial(self._tile, image, sigma), self.search.window // 2 + COLOUR_PATCH
        smooth = solve_in_tiles(tile, image.shape, ignore_progress, margin=margin)
        self._round += 1
        return smooth

    def _tile(self, image: Floats, sigma: float, window: Window, _: Progress) -> Floats:
        tile, search = image[window], self.search
        if self.planes == "colour":
            planes = colour.split(tile)
        else:
            planes = [tile] if self.planes == "joint" else np.dsplit(tile, tile.shape[2])
        results = []
        for plane in planes:
            if (key := (window[0].start, window[1].start, search)) not in self._groups:
                turn = self._round // ROUNDS_PER_SEARCH
                self._groups[key] = find_groups(planes, search, turn=turn)
            results.append(shrink(self._groups[key], plane, sigma**2, excess=self.excess))
            if self.planes == "colour" and len(planes) == 3:
                search = Search(COLOUR_PATCH, COLOUR_SIZE, search.window, COLOUR_STRIDE)
        return colour.merge(results) if self.planes == "colour" else np.dstack(results)


def with_network(prior: Denoiser, network: Denoiser = denoise) -> Denoiser:
    """Return `prior` with the network averaged in. The rounds take the 8 views in turn."""
    turns = count()

    def both(image: Floats, sigma: float) -> Floats:
        learned = in_view(lambda view: network(view, NETWORK_STRENGTH * sigma), image, next(turns))
        return (1 - NETWORK_SHARE) * prior(image, sigma) + NETWORK_SHARE * learned

    return both


def patch_prior(search: Search, excess: float, channels: int, ensemble: bool) -> Denoiser:
    """Return the groups' prior; as an `ensemble`, its mean with smaller patches and the network."""
    usual = Shrinkage(search, excess)
    if not ensemble:
        return usual
    side = JOINT_PATCH if channels == 3 else search.patch - 1
    small = replace(search, patch=side, stride=min(search.stride, side))
    other = Shrinkage(small, excess, "joint" if channels == 3 else "colour")
    return with_network(lambda image, sigma: (usual(image, sigma) + other(image, sigma)) / 2)
