"""Tables as people save them: read into points and results, and written from runs."""
