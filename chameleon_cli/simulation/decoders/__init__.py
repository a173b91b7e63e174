"""Decoders, all behind the one `Decoder` protocol in `interface`.

Read `choice` first: it lists the decoders, picks one for a memory and builds it. `judge` runs a decoder on
shots and sorts its failures. The other modules each hold a decoder, or wrap a library's. The libraries'
decoders cannot be pickled, so each worker builds its own.
"""
