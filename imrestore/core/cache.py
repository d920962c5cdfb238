"""Where what outlasts a run is kept."""

import os
from pathlib import Path

CHOSEN = "IMRESTORE_CACHE_DIR"


def cache_folder() -> Path | None:
    """Return the folder that the user chose, or else ours in their cache; None with no home."""
    if chosen := os.environ.get(CHOSEN):
        return Path(chosen)
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    try:
        return Path(base or Path.home() / ".cache") / "imrestore"
    except RuntimeError:
        return None
