"""Where the classes that pickles from release 0.1 name are today."""

OLD_PATHS: dict[str, dict[str, str]] = {
    "_evaluate": {"Evaluation": "scoring._evaluate"},
    "_oracle": {"Solution": "policies._optimal"},
    "_policies": {
        "Policy": "policies._policy",
        "StaticPolicy": "policies._policy",
        "TablePolicy": "policies._policy",
        "IndexPolicy": "policies._index_policy",
    },
    "_regret": {"RegretMap": "scoring._regret"},
    "_simulate": {"Simulation": "scoring._simulate"},
    "_split": {"Split": "policies._bernoulli_split"},
    "_study": {"Study": "experiments._study"},
    "_sweeps": {"ConvergenceError": "exact._sweeps", "Estimate": "exact._sweeps:ValueEstimate"},
}
