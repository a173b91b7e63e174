"""The compiler: given a chip and a memory circuit, it chooses the qubits and the frame.

Read `steps` first. `api/compile.py` fills in a `CompileInputs`, has `make_plan` choose the circuit and the
pulses, and then calls the functions of `steps` in order. These words are used throughout:

- A *target* is one way to run the memory on the chip: its circuits, with their resets kept or dropped.
- A *shape* is one form of the patch, with its own circuits. The intact patch of a distance is one shape, and
  each adapted patch is another. (In `shifts` and `embedding`, a shape is an array of positions instead.)
- The *deployed* frame is that of `--previous`, and *tonight's* chip and options are this compilation's.
- The *objective* is what the search lowers: the worse class's score, the sum of both, or one class's.
- To *certify* a frame is to prove a lower bound on the idle-only score of every frame on its placement.
- A `Solution` is a target with a placement, and the search that holds its frame.
- The *code's basis* is the one in which frames are chosen. A circuit may leave a qubit in another basis while
  it idles, and `MemoryCircuits.inserted_gates` converts to that.

The subpackage `score` ranks frames, `search` finds the best frame on one placement, and `placement` finds the
best placement. `choice` joins the three. `correction` and `forecast` add a short simulation where the score
is not enough, and `deployed_frame` decides whether to replace a frame that is already in use.
"""
