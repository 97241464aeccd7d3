"""This folder offers `TRACKS`. Each track is the value `TRACK` of one module here."""

from importlib import import_module

from cloudroute_training.benchmark.protocol import Track

from ._standard import CURVES_PICTURE, SUITE, learning_curve, run_folder
from ._unseen import DIVISIONS, HIGHEST_SCORE, LANDMARK, QUICK_NUMBERS

_MODULES = ("_unseen", "_standard", "_online", "_stale", "_offline")
TRACKS: dict[str, Track] = {
    track.name: track for track in (import_module(f".{m}", __name__).TRACK for m in _MODULES)
}
