"""The named shapes of the networks."""

from dataclasses import replace

from phosdia.errors import InputError
from phosdia.prediction.network import Architecture, Task

_DEFAULT: dict[Task, Architecture] = {
    "spectrum": Architecture(recurrent_layers=2, transformer_layers=2, dropout=0.1, sees_ladders=True),
    "irt": Architecture(recurrent_layers=2, transformer_layers=1),
    "mobility": Architecture(32, 32, 2, width=64, transformer_layers=0, sees_ladders=True),
}
# The paper gives the embeddings, the biLSTM and the layers and heads; the Transformer's widths are our choice.
_PAPER = Architecture(
    256, 512, 2, 0, width=256, transformer_layers=8, heads=8, feedforward_width=1024, dropout=0.1
)
_WIDEST, _DEEPEST, _LARGEST_ENSEMBLE = 1024, 24, 8


def architecture_of(
    task: Task, preset: str = "default", width: int = 0, depth: int = 0, ensemble: int = 0
) -> Architecture:
    """A preset, with any of its sizes changed. The last three presets are the paper's ablations."""
    default = _DEFAULT[task]
    presets = {
        "default": default,
        "fast": Architecture(48, 32, 2, width=64, transformer_layers=0, sees_ladders=task == "spectrum"),
        "paper": replace(_PAPER, charge_width=64) if task == "spectrum" else replace(_PAPER, ensemble=5),
        "bilstm": replace(default, transformer_layers=0),
        "transformer": replace(default, recurrent_layers=0, transformer_layers=3),
        "cnn-transformer": replace(default, recurrent_layers=0, convolution_layers=4),
    }
    if preset not in presets:
        raise InputError(
            "BAD_SETTING", f"There is no architecture {preset!r}. Choose one of {', '.join(presets)}."
        )
    if width % 16 or not (
        0 <= width <= _WIDEST and 0 <= depth <= _DEEPEST and 0 <= ensemble <= _LARGEST_ENSEMBLE
    ):
        message = f"width goes by 16s to {_WIDEST}, depth to {_DEEPEST}, and ensemble to {_LARGEST_ENSEMBLE}."
        raise InputError("BAD_SETTING", message)
    shape = presets[preset]
    widths = ("embedding_width", "recurrent_width", "width", "feedforward_width", "charge_width")
    scaled = {name: getattr(shape, name) * (width or shape.width) // shape.width for name in widths}
    return replace(
        shape,
        **scaled,
        transformer_layers=depth or shape.transformer_layers,
        ensemble=ensemble or shape.ensemble,
    )
