"""Finding the best frame on one placement, and bounding how far it is from the optimum.

Read `frame_search` first: its `FrameSearch` drives the other modules. On the idle-only score, `problem`
reduces a frame to one bit for each qubit, `annealer` and `metropolis` search those bits, and `bound` proves a
lower bound. `descent` and `fewest_changes` work on either score.

That is the default method, anneal. `cem` is the paper's cross-entropy search, and `random_search` is the
method cdsc, which simulates random frames.
"""
