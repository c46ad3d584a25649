"""Targets that turn, appear and leave, solved one window of time at a time.

A path is a position at each knot of the window, and is straight between knots. Positions are in the
frame of `scans.Frame`. Time is counted in segments, of which a window has two.

A solution gives bearings to tracks. Its score is the log-likelihood of the bearings with the paths
integrated out, over that of clutter alone, so solutions with different tracks can be compared.
"""
