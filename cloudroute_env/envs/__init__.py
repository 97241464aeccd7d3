"""The Gymnasium side: seeding, time limits, autoreset and rendering around a `Batch`."""
