"""Linear maps with a forward and an adjoint: damage, sensing and transforms.

Each is imported when it is first used, as most of them load scipy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from imrestore.operators.base import Composition as Composition
    from imrestore.operators.base import Identity as Identity
    from imrestore.operators.base import Mask as Mask
    from imrestore.operators.base import Operator as Operator
    from imrestore.operators.blur import Blur as Blur
    from imrestore.operators.curvelet import Curvelet as Curvelet
    from imrestore.operators.dct import Dct as Dct
    from imrestore.operators.downsample import Downsample as Downsample
    from imrestore.operators.downsample import Resize as Resize
    from imrestore.operators.wavelet import Wavelet as Wavelet
    from imrestore.sensing.fourier import PartialFourier as PartialFourier
    from imrestore.sensing.hadamard import Hadamard as Hadamard
    from imrestore.sensing.matrix import ExplicitMatrix as ExplicitMatrix
    from imrestore.sensing.permuted_dct import PermutedDct as PermutedDct
    from imrestore.sensing.permuted_dct import StructurallyRandom as StructurallyRandom

_MODULES = {
    "Blur": "operators.blur",
    "Composition": "operators.base",
    "Curvelet": "operators.curvelet",
    "Dct": "operators.dct",
    "Downsample": "operators.downsample",
    "ExplicitMatrix": "sensing.matrix",
    "Hadamard": "sensing.hadamard",
    "Identity": "operators.base",
    "Mask": "operators.base",
    "Operator": "operators.base",
    "PartialFourier": "sensing.fourier",
    "PermutedDct": "sensing.permuted_dct",
    "Resize": "operators.downsample",
    "StructurallyRandom": "sensing.permuted_dct",
    "Wavelet": "operators.wavelet",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"imrestore.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
