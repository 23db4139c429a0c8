"""What can be said of an emulator: its error, whether its intervals hold, and which inputs drive it."""
