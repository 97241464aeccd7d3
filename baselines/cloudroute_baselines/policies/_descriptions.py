"""What each policy is, in words, for the pages that show it."""

from typing import NamedTuple


class Description(NamedTuple):
    name: str
    summary: str


DESCRIPTIONS = {
    "optimal": Description(
        "Optimal policy",
        "It earns the most that any policy can, and is found by solving the model exactly.",
    ),
    "bs": Description(
        "Bernoulli split (BS)",
        "It routes at random with the best fixed odds, and never looks at the queues.",
    ),
    "io": Description(
        "Individually optimal index (IO)",
        "It does what is best for the job at hand, and ignores the jobs that come later.",
    ),
    "pi": Description(
        "Policy-improvement index (PI)",
        "It does what would be best if the Bernoulli split routed all later jobs.",
    ),
    "rb": Description(
        "Restless-bandit index (RB)",
        "It prices each node as if that node alone faced all the jobs. This is Whittle's index.",
    ),
    "residual": Description(
        "Residual index",
        "It fills the nodes' places in a fixed order, and prices them as one pooled queue.",
    ),
    "lagrangian": Description(
        "Lagrangian index",
        "It lets each node decide alone, at a pay per job that balances supply and demand.",
    ),
    "mean-field": Description(
        "Mean-field index",
        "It takes each node's best answer to what the other nodes are likely to offer.",
    ),
    "round-robin": Description(
        "Round robin", "It gives the nodes turns, in proportion to how fast each can work."
    ),
    "least-request": Description(
        "Least request", "It takes the node with the fewest jobs for how fast it can work."
    ),
    "two-choices": Description(
        "Two choices", "It draws two nodes at random, and takes the one that is less loaded."
    ),
    "shortest-delay": Description(
        "Shortest delay", "It takes the node at which the job should be finished soonest."
    ),
    "jsq": Description(
        "Join the shortest queue (JSQ)", "It takes the node with the fewest jobs, however slow."
    ),
    "envoy-two-choices": Description(
        "Envoy's least request, with equal weights",
        "It draws any two nodes, and takes the one with fewer jobs.",
    ),
    "envoy-weighted": Description(
        "Envoy's least request, with unequal weights",
        "It shares the jobs out by each node's weight, divided by one more than its jobs.",
    ),
    "random": Description("Random choice", "It takes every action equally often."),
    "ppo": Description(
        "Proximal policy optimization (PPO)",
        "A neural network that has learned by trial and error which action to take.",
    ),
    "dqn": Description(
        "Deep Q-network (DQN)",
        "A neural network that has learned by trial and error what each action is worth.",
    ),
}
