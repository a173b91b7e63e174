"""All the studies, in the order of the report."""

from chameleon_cli.bench.studies import (
    choices,
    costs,
    decoders,
    device_noise,
    devices,
    distance,
    embedded,
    memory,
    patch_choice,
    rare,
    refinement,
    searches,
    speed,
    surrogate,
    sweeps,
)

STUDIES = {
    study.name: study
    for study in (
        devices.BIAS_MAPS,
        costs.LUTS,
        memory.TYPES,
        surrogate.RANKING,
        costs.COMPILE_TIMES,
        searches.CDSC,
        memory.MEMORY,
        memory.SEARCHES,
        choices.SINGLE_CLASS,
        devices.PLACEMENTS,
        searches.ABLATION,
        choices.SPACES,
        sweeps.BIAS,
        sweeps.RATE,
        surrogate.CUTOFFS,
        choices.MARGINS,
        sweeps.CIRCUIT,
        sweeps.DRIFT,
        device_noise.DEVICE_NOISE,
        patch_choice.PATCH_CHOICE,
        embedded.EMBEDDED,
        decoders.DECODERS,
        refinement.REFINEMENT,
        rare.RARE,
        distance.DISTANCE,
        speed.SPEED,
    )
}
