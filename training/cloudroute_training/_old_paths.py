"""Where the classes that pickles from release 0.1 name are today."""

OLD_PATHS: dict[str, dict[str, str]] = {
    "_adapter": {"NativeVecEnv": "algorithms._vec_env"},
    "_benchmark": {"Benchmark": "benchmark._results"},
    "_callbacks": {"ExactGapCallback": "runs._exact_gap", "Point": "runs._exact_gap:CurvePoint"},
    "_dqn": {
        "DuelingNetwork": "algorithms._dqn",
        "DuelingPolicy": "algorithms._dqn",
        "RoutingDQN": "algorithms._dqn",
    },
    "_features": {"NodeFeatures": "algorithms._features"},
    "_fleets": {"FleetView": "algorithms._fleets"},
    "_ppo": {"RoutingPolicy": "algorithms._ppo", "StridedRolloutBuffer": "algorithms._ppo"},
    "_shared": {"SharedPolicy": "algorithms._shared", "SharedPPO": "algorithms._shared"},
}
