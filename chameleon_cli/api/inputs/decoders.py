"""Reading --decoder: a built-in decoder by name, or any `sinter.Decoder`.

This is the only place that imports a module that a user names, and the name always comes from the caller's
own argument. A name that is stored in a frame or a folder goes to `decoder_named`, which knows only the
built-in decoders. So opening a file never runs its author's code.
"""

import importlib
import os
import sys
from typing import Any

from chameleon_cli.simulation.decoders.sinter_adapter import UserDecoder, is_sinter_decoder
from chameleon_cli.support.errors import ChameleonError, quoted

_REMEDY = "give a sinter.Decoder, its class, or a function that returns one"


def requested_decoder(given: Any) -> str | UserDecoder | None:
    """Return the decoder that `given` asks for.

    A built-in decoder's name is returned as it is. A `sinter.Decoder` or a MODULE:NAME gives a `UserDecoder`.
    """
    if given is None or (isinstance(given, str) and ":" not in given):
        return given
    if not isinstance(given, str):
        decoder = _instance_of(given, quoted(given))
        return UserDecoder.of(decoder, f"{type(decoder).__module__}:{type(decoder).__qualname__}")
    module, _, name = given.partition(":")
    # As with `python -m`, a module in the working folder is found. It comes last, so that it hides nothing.
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    importlib.invalidate_caches()
    try:
        found = importlib.import_module(module)
        for part in name.split("."):
            found = getattr(found, part)
    except Exception as error:  # the user's module may raise anything
        raise ChameleonError(
            f"--decoder {quoted(given)} cannot be loaded ({type(error).__name__}: {error}); give "
            "MODULE:NAME, with the module installed or in the working folder"
        ) from error
    return UserDecoder.of(_instance_of(found, quoted(given)), given)


def _instance_of(found: Any, name: str) -> Any:
    """Return `found` if it is a decoder. If it is a class or a function, return the result of calling it.

    Many packages have a function that returns a dictionary of decoders. That is accepted if it has one entry.
    """
    if isinstance(found, type) or (callable(found) and not is_sinter_decoder(found)):
        try:
            found = found()
        except Exception as error:  # the user's code may raise anything
            raise ChameleonError(
                f"--decoder {name} fails when it is called with no arguments ({error}); {_REMEDY}"
            ) from error
    if isinstance(found, dict) and len(found) == 1:
        (found,) = found.values()
    if not is_sinter_decoder(found):
        raise ChameleonError(
            f"--decoder {name} has no compile_decoder_for_dem or decode_via_files; {_REMEDY}"
        )
    return found
