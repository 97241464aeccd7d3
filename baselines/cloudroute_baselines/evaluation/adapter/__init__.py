"""The adapter for a user's agent, from any library. docs/your-agent.md states the contract.

`adapt` works out how an agent is called and which wrappers it is behind, and asks it twice about
the same states. If the answers differ, `Rollouts` runs it. `on_estimate` adapts an agent to stale
counts. Start reading at `adapter.py`.
"""
