"""The web server around the dashboard."""

from app.server.guards import needs_password
from app.server.serving import make_app, serve

__all__ = ["make_app", "needs_password", "serve"]
