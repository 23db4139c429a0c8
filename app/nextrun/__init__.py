"""Emulators of expensive simulators, from as few runs as possible."""
