"""The tracks. Each is the value `TRACK` of one module here. Start reading at `online.py`."""

from cloudroute_training.benchmark.protocol.track import Track

from . import offline, online, stale, standard, transfer, unseen

TRACKS: dict[str, Track] = {
    module.TRACK.name: module.TRACK
    for module in (unseen, transfer, standard, online, stale, offline)
}
