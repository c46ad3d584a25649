"""`motion = "linear"` or `"static"`: each processor solves the whole time, and the best wins."""
