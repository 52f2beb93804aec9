"""A private Docker engine for tests, and what its containers need, since they have no route out."""

from tests.engine.base import base_image, base_tarball
from tests.engine.daemon import Engine, private_engine
from tests.engine.host import require, run, side_by_side
from tests.engine.wheels import wheelhouse

__all__ = [
    "Engine",
    "base_image",
    "base_tarball",
    "private_engine",
    "require",
    "run",
    "side_by_side",
    "wheelhouse",
]
