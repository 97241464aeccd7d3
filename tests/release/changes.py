"""What differs from a release on purpose. Any other difference fails `test_release.py`."""

from typing import NamedTuple


class Change(NamedTuple):
    observation: str  # A pattern for its name.
    difference: str  # A pattern for what the test finds, with the old value and the new one.
    changelog: str  # Words of the entry that tells users of it.


CHANGES = [
    Change(
        "names",
        r"/cloudroute_baselines.compare/train_share/default was '0.7' and is 'None'$",
        "`compare --trace` scores the whole log unless an agent learns on one",
    ),
    Change(
        "names",
        r"/cloudroute_training.run_track/seeds/default was '5' and is 'None'$",
        "The default of `seeds` in `run_track` is None",
    ),
    Change(
        "names",
        r"/cloudroute_baselines.Comparison/_lineup is gone$",
        "Private modules and names have moved",
    ),
    Change(
        "track (online|unseen)|scorecard online",
        r"(/\d)?/origins was .* track has version 2 .*Your runs of version 1 are put beside no",
        "an old one still opens, and is ranked apart",
    ),
    Change(
        "compare fleet",
        r"/yardstick/(profit|gain|gain_ci95) was",
        "A default capacity no longer holds back a policy that is given by name",
    ),
    Change(
        "compare .*--(trace|workload)",
        r"/notes.* was .*while a node was at its capacity",
        "A default capacity no longer holds back a policy that is given by name",
    ),
    Change("course grade", "/output was", "Each student gets other systems"),
    Change("course grade", "/extra_data/format_version is gone", "no longer in `--json`"),
    Change("flags", "dataset --behaviour$", "`--behaviour` is now spelled only `--behaviours`"),
]
