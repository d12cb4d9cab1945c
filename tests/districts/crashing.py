"""Districts and rounds that break off. Worker processes import them from here."""

import os

from app.districts.sources import NamedDistrict
from app.districts.timer import _DistrictRound


class Crashing(NamedDistrict):
    def source(self):
        os._exit(1)


class Dying(_DistrictRound):
    def _run_districts(self):
        os._exit(3)


class Faulty(_DistrictRound):
    def _run_districts(self):
        raise KeyError("model")
