"""Where the classes that pickles from release 0.1 name are today."""

OLD_PATHS: dict[str, dict[str, str]] = {
    "_instance": {"Instance": "model._instance", "Node": "model._instance"},
    "_queue": {"Queue": "model._queue"},
    "_mdp": {"FiniteMDP": "model._mdp", "TooLargeError": "model._states"},
    "_env": {"CloudRouteEnv": "envs._cloudroute", "CloudRouteVectorEnv": "envs._cloudroute"},
    "_autoreset": {"AutoresetEnv": "envs._vector"},
    "_batch": {"ChainBatch": "dynamics._uniformized_batch:UniformizedBatch"},
    "_dynamics": {"Tables": "dynamics._chain_tables:ChainTables"},
    "_rendering": {"Renderer": "envs._rendering", "Scene": "envs._rendering"},
    "_tabular": {"TabularObservation": "envs._tabular"},
    "_jobs": {},
    "_jobs.env": {
        "CloudRouteJobsEnv": "envs._cloudroute_jobs",
        "CloudRouteJobsVectorEnv": "envs._cloudroute_jobs",
        "JobBatch": "dynamics._replay_batch:ReplayBatch",
    },
    "_jobs.log": {"Log": "workloads.logs._log"},
    "_jobs.replay": {"Replay": "dynamics._replay"},
    "_jobs.source": {"Source": "workloads._job_source:JobSource"},
    "_jobs.workload": {
        "Amounts": "workloads._workload",
        "Arrivals": "workloads._workload",
        "Workload": "workloads._workload",
    },
}
