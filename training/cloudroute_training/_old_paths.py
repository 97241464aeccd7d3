"""Where the classes that pickles from earlier releases name are today."""

OLD_PATHS: dict[str, dict[str, str]] = {
    "_adapter": {"NativeVecEnv": "algorithms._vec_env"},
    "_benchmark": {"Benchmark": "benchmark.tracks.standard._summary"},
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
    "benchmark._results": {"Benchmark": "benchmark.tracks.standard._summary"},
    "protocols": {},
    "protocols._meter": {"OutOfStepsError": "benchmark.protocol._meter"},
    "scorecards": {},
    "scorecards._scorecard": {"Scorecard": "benchmark.scorecard._scorecard"},
    "scorecards._standings": {"Standing": "benchmark.scorecard._standings"},
}
