"""Finding the mask and the reference that go with each input."""

import re
from collections import defaultdict
from pathlib import Path, PurePosixPath

from imrestore.core.errors import InputError
from imrestore.io.files.folders import identity, is_folder, walk
from imrestore.io.files.reading import read_bytes
from imrestore.io.images import is_image
from imrestore.pipeline.task import Contents

# As in a_mask.png, a-mask.png, a.mask.png, a.jpg.mask.png and a_mask001.png.
_MASK_NAME = re.compile(r"(.+?)[-_. ]mask\d*", re.IGNORECASE)


class Sidecars:
    """One file that serves every input, or a folder whose files match theirs by name.

    In a folder of masks, NAME_mask comes first, and is all that counts beside the input itself.
    """

    def __init__(self, text: str, are_masks: bool) -> None:
        self.path, self._are_masks = Path(text), are_masks
        self._shared: Contents | None = None
        self._by_stem: dict[str, list[str]] = defaultdict(list)
        self._by_masked_stem: dict[str, list[str]] = defaultdict(list)
        if not is_folder(text):
            self._shared = Contents(text, read_bytes(self.path))
            return
        for name in walk(self.path, _could_match, set()):
            self._by_stem[_stem(name)].append(name)
            if are_masks and (found := _MASK_NAME.fullmatch(_stem(name))):
                self._by_masked_stem[found[1]].append(name)

    def paths(self) -> list[Path]:
        """Return every file that an input might be matched with."""
        names = [name for names in self._by_stem.values() for name in names]
        return [self.path, *(self.path / name for name in names)]

    def named_masks(self) -> list[Path]:
        """Return the files that are named as masks, and so are no inputs."""
        return [self.path / name for names in self._by_masked_stem.values() for name in names]

    def holds(self, source: Path, name: str) -> bool:
        """Whether an input lies among these masks."""
        return self._are_masks and identity(self.path / name) == identity(source)

    def file_for(self, source: Path, name: str) -> Contents:
        """Return the file that matches an input, whose path within its folder is `name`."""
        if self._shared:
            return self._shared
        stem, is_beside = _stem(name), self.holds(source, name)
        matches = self._by_masked_stem.get(name) or self._by_masked_stem.get(stem, [])
        if not matches and not is_beside:
            matches = self._by_stem.get(stem, [])
            matches = [name] if name in matches else matches
        if not matches:
            wanted = f"{stem}_mask" if is_beside else stem
            raise InputError(f"{self.path} has no file named {wanted}.*; add one")
        if len(matches) > 1:
            raise InputError(f"{self.path} has both {matches[0]} and {matches[1]}; keep one")
        path = self.path / matches[0]
        return Contents(str(path), read_bytes(path))


def _could_match(path: Path) -> bool:
    from imrestore.io.formats.wav import is_wav

    return is_image(path) or is_wav(path)


def _stem(name: str) -> str:
    return str(PurePosixPath(name).with_suffix(""))
