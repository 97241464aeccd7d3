"""Traffic that need not follow the model: bursts, daily profiles, logs and any job sizes."""
