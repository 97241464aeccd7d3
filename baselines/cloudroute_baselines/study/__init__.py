"""The paper's study: the optimum and each policy's exact profit, over a grid of instances."""
