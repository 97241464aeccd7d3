"""Offline learning: d3rlpy's conservative Q-learning on a logged dataset, with its exact gap.

d3rlpy asks for an older Gymnasium than CloudRoute does, but works with the newer one. So install
the minari extra, and then:

    pip install gym structlog colorama dataclasses-json scikit-learn tqdm
    pip install --no-deps d3rlpy
"""

import argparse
import tempfile

import d3rlpy
import numpy as np

from cloudroute_baselines import evaluate, write_datasets

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--instance", default="tiny")
parser.add_argument("--behaviour", default="medium")
parser.add_argument("--steps", type=int, default=100_000, help="The number of jobs in the log.")
args = parser.parse_args()

with tempfile.TemporaryDirectory() as folder:
    (dataset,) = write_datasets(args.instance, [args.behaviour], args.steps, out=folder)
    episodes, logged = list(dataset.iterate_episodes()), dataset.storage.metadata["behaviour"]

# An episode ends only because time is up, so its last step is not terminal.
buffer = d3rlpy.dataset.create_infinite_replay_buffer(
    [
        d3rlpy.dataset.Episode(e.observations[:-1], e.actions[:, None], e.rewards[:, None], False)
        for e in episodes
    ]
)
d3rlpy.seed(0)
learner = d3rlpy.algos.DiscreteCQLConfig(
    batch_size=128,
    learning_rate=1e-3,
    gamma=0.9,
    alpha=0.01,
    target_update_interval=50,
    encoder_factory=d3rlpy.models.VectorEncoderFactory([64, 64]),
    observation_scaler=d3rlpy.preprocessing.StandardObservationScaler(),
    reward_scaler=d3rlpy.preprocessing.StandardRewardScaler(),
).create()
updates = max(args.steps // 30, 1)
quiet = d3rlpy.logging.NoopAdapterFactory()
learner.fit(buffer, updates, updates, logger_adapter=quiet, show_progress=False)

found = evaluate(args.instance, lambda observations: learner.predict(np.asarray(observations)))
print(f"The policy that made the log has a gap of {logged['gap_percent']:.3f}%.")
print(f"Exact gap to the optimum: {found.gap_percent:.3f}%")
