"""Helpers that every other package may import. They import no other part of Chameleon.

Read `errors` first, since all bad input is reported through it. The rest fall into three groups:

- Input: `files`, `text`, `documents`, `cell_text`, `records`, `qubits` and `limits`.
- Results: `rates`, `summary` and `progress`.
- Machine code and caches: `jit`, `lanes` and `folders`.
"""
