"""The priors of the plug-and-play rounds. Each is called once in a round, and counts its calls."""

from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from typing import Literal

import numpy as np

from imrestore.core import colour
from imrestore.core.arrays import Floats, Window
from imrestore.core.progress import Progress, ignore_progress
from imrestore.core.tiling import solve_in_tiles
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
    all channels at once. Colour differences settle soon, and move in one round of `colour_every`.
    """

    search: Search
    excess: float  # Above 1 it removes faint artefacts sooner, and faint texture with them.
    planes: Literal["colour", "channels", "joint"] = "colour"
    colour_every: int = 1
    _colours: dict[tuple[int, int], list[Floats]] = field(default_factory=dict)
    _round: int = 0
    _groups: dict[tuple[tuple[int, int], Search], Groups] = field(default_factory=dict)

    def __call__(self, image: Floats, sigma: float) -> Floats:
        if self._round % ROUNDS_PER_SEARCH == 0:
            self._groups.clear()
        tile, margin = partial(self._tile, image, sigma), self.search.window // 2 + COLOUR_PATCH
        smooth = solve_in_tiles(tile, image.shape, ignore_progress, margin=margin)
        self._round += 1
        return smooth

    def _tile(self, image: Floats, sigma: float, window: Window, _: Progress) -> Floats:
        tile, corner = image[window], (window[0].start, window[1].start)

        def shrunk(plane: Floats, search: Search) -> Floats:
            if (corner, search) not in self._groups:
                turn = self._round // ROUNDS_PER_SEARCH
                self._groups[corner, search] = find_groups(planes, search, turn=turn)
            return shrink(self._groups[corner, search], plane, sigma**2, excess=self.excess)

        if self.planes != "colour":
            planes = [tile] if self.planes == "joint" else np.dsplit(tile, tile.shape[2])
            return np.dstack([shrunk(plane, self.search) for plane in planes])
        planes = colour.split(tile)
        if len(planes) != 3:  # Bands may differ in fine detail.
            return colour.merge([shrunk(plane, self.search) for plane in planes])
        if (self._round + 1) % self.colour_every == 0 or corner not in self._colours:
            coarse = Search(COLOUR_PATCH, COLOUR_SIZE, self.search.window, COLOUR_STRIDE)
            self._colours[corner] = [shrunk(plane, coarse) for plane in planes[1:]]
        return colour.merge([shrunk(planes[0], self.search), *self._colours[corner]])


def with_network(prior: Denoiser, network: Denoiser = denoise) -> Denoiser:
    """Return `prior` with the network averaged in. The rounds take the 8 views in turn."""
    turns = count()

    def both(image: Floats, sigma: float) -> Floats:
        learned = in_view(lambda view: network(view, NETWORK_STRENGTH * sigma), image, next(turns))
        return (1 - NETWORK_SHARE) * prior(image, sigma) + NETWORK_SHARE * learned

    return both


def patch_prior(
    search: Search, excess: float, channels: int, ensemble: bool, colour_every: int = 1
) -> Denoiser:
    """Return the groups' prior; as an `ensemble`, its mean with smaller patches and the network."""
    if not ensemble:
        return Shrinkage(search, excess, colour_every=colour_every)
    usual = Shrinkage(search, excess)
    side = JOINT_PATCH if channels == 3 else search.patch - 1
    small = replace(search, patch=side, stride=min(search.stride, side))
    other = Shrinkage(small, excess, "joint" if channels == 3 else "colour")
    return with_network(lambda image, sigma: (usual(image, sigma) + other(image, sigma)) / 2)
