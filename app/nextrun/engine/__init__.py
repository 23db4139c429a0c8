"""The mathematics of a session in the user's units, as pure functions: `refit` to runs, then `propose` points."""
