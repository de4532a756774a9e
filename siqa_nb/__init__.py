"""Quality assessment for stereoscopic photos and video."""

__version__ = "0.4.0"

from siqa_nb.api import HOMES
from siqa_nb.api import public_name as __getattr__  # noqa: F401 (Python calls it for a missing name)

__all__ = list(HOMES)


def __dir__() -> list[str]:
    return [*HOMES, "__version__"]
