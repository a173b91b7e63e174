"""The compiler: given a chip and a memory circuit, it chooses the qubits and the frame.

Read `steps` first. `api/compile.py` fills in the record of `inputs`, has `plan` choose the circuit and the
pulses, and then calls the functions of `steps` in order. These words are used throughout:

- A *target* is one way to run the memory on the chip: its circuits, with their resets kept or dropped.
- A *shape* is one set of circuits. The intact patch of a distance is one shape, and each adapted patch is
  another.
- A `Solution` is a target with a placement, and the search that holds its frame.
- The *code's basis* is the one in which frames are chosen. A circuit may leave a qubit in another basis while
  it idles, and `MemoryCircuits.inserted_gates` converts to that.

The subpackage `score` ranks frames, `search` finds the best frame on one placement, and `placement` finds the
best placement. `choice` joins the three. `correction` and `forecast` add a short simulation where the score
is not enough, and `deployed_frame` decides whether to replace a frame that is already in use.
"""
