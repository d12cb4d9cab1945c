"""Watched districts: each a model, a sensor mapping and a source of readings, with its register of leaks.

The pages use `Districts`, which only reads and records. The work is done by `morning.run_districts`, which
the server's `timer` and the command line both call.
"""

from app.districts.catalog import Districts
from app.districts.district import District

__all__ = ["District", "Districts"]
