"""Finding the best frame on one placement, and bounding how far it is from the optimum.

Read `frame_search` first: its `FrameSearch` drives the other modules. On the idle-only score, `problem`
reduces a frame to one bit for each qubit, `annealer` and `metropolis` search those bits, and `bound` proves a
lower bound. `descent` and `fewest_changes` work on either score. `cem` and `random_search` are the methods
cem and cdsc.
"""
