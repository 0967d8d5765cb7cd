"""A recording beside a good one: `compare` and `--baseline`. docs/comparing.md gives the rules."""
