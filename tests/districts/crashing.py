"""A district whose process dies. Worker processes import it from here."""

import os

from app.districts.sources import NamedDistrict


class Crashing(NamedDistrict):
    def source(self):
        os._exit(1)
