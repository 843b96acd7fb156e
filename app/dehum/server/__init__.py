"""The HTTP service."""

from dehum.server.app import create_app
from dehum.server.run import serve
from dehum.server.settings import Settings

__all__ = ["Settings", "create_app", "serve"]
