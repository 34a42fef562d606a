"""Speed as ratios beside a peer, measured in the same run. `python -m benchmarks [NAME ...]`."""
