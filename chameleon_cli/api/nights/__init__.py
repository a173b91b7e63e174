"""The steps of `nightly`: reading the chip, making the files, and checking a change for harm."""
