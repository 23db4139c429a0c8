"""Real simulators and their session files."""
