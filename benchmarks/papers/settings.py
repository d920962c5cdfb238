"""The papers' own settings, as configs/papers/ gives them to users."""

from pathlib import Path
from typing import Any

from imrestore.core.validation import validate
from imrestore.io.files.configs import read_config
from imrestore.solvers.interface import Solver

CONFIGS = Path(__file__).parents[2] / "configs" / "papers"


def paper_parameters(config: str, solver: Solver[Any], **changes: object) -> Any:
    """Return those settings of CONFIG.yaml that `solver` takes, so that a baseline shares them."""
    given = read_config(CONFIGS / f"{config}.yaml")["solver"] | changes
    shared = {key: given[key] for key in solver.parameters.__struct_fields__ if key in given}
    return validate(shared, solver.parameters, config)
