"""These are now in `progress`."""

from skdsi._support.progress import one_thread

__all__ = ["one_thread"]
