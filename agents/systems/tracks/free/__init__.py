"""`motion = "free"`: a line of processors, each with its own window of time."""
