"""Our LMIs against an independent YALMIP model; see docs/reference/yalmip.md."""

from .driver import main

__all__ = ["main"]
