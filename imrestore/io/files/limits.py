"""The largest inputs that are read. Each is checked before the memory is taken."""

from collections.abc import Iterable
from dataclasses import dataclass, fields

from imrestore.core.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Sizes past which a file is refused; ``--limit NAME=NUMBER`` changes one."""

    pixels: int = 500_000_000
    """In one image file, over all its pages; or in one page, of a file that is read by regions."""
    pages: int = 100_000
    array_bytes: int = 4_000_000_000
    """Of the samples or measurements that one file declares."""
    metadata_bytes: int = 64_000_000
    """Of a compressed profile or header, once unpacked."""
    config_bytes: int = 1_000_000
    config_depth: int = 32
    config_values: int = 200_000
    """In one config, with its aliases expanded."""

    def check(self, name: str, amount: int) -> None:
        """Raise `InputError` if `amount` is past the limit called `name`."""
        limit = getattr(self, name)
        if amount > limit:
            raise InputError(
                f"{amount:,} is past the limit of {limit:,} for {name.replace('_', ' ')}; "
                f"if the file is undamaged, raise it with --limit {name.replace('_', '-')}=NUMBER"
            )

    def check_image(self, pixels: int, bytes_per_pixel: int, pages: int = 1) -> None:
        """Check what an image's header declares; `pixels` counts all its pages."""
        self.check("pages", pages)
        self.check("pixels", pixels)
        self.check("array_bytes", pixels * bytes_per_pixel)


DEFAULT_LIMITS = Limits()
# For a writer that looks at its source again, which has been within the limits once.
NO_LIMITS = Limits(**{field.name: 2**62 for field in fields(Limits)})


def parse_limits(settings: Iterable[str]) -> Limits:
    """Return the limits that settings such as ``pixels=2e9`` ask for."""
    names = [field.name for field in fields(Limits)]
    changes = {}
    for setting in settings:
        key, _, text = setting.partition("=")
        name = key.strip().lower().replace("-", "_")
        if name not in names:
            known = ", ".join(names).replace("_", "-")
            raise InputError(f"--limit {setting}: no such limit; use one of {known}")
        try:
            changes[name] = int(float(text))
        except (ValueError, OverflowError):
            changes[name] = 0
        if changes[name] < 1:
            raise InputError(f"--limit {setting}: give a positive number, as in {key}=2e9")
    return Limits(**changes)
