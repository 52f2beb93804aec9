"""A local network of real nodes. `Devnet` is the public interface; the other modules may change."""

from wattmesh.devnet.network import Devnet

__all__ = ["Devnet"]
