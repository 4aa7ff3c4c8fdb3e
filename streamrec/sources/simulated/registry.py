"""The signal models by name. A model is one file and one line here."""

from importlib import import_module

from streamrec.sources.simulated.model import Model

MODELS = {
    "amplifier": "amplifier:Amplifier",
    "attenuation": "attenuation:Attenuation",
    "background": "background:Background",
    "discharge": "discharge:Discharge",
    "jerks": "jerks:Jerks",
    "lorenz": "lorenz:Lorenz",
    "oscillations": "oscillations:Oscillations",
    "rhythm": "rhythm:Rhythm",
    "rossler": "rossler:Rossler",
    "transient": "transient:Transient",
}


def model_class(name: str) -> type[Model]:
    """The model called ``name``, imported on first use."""
    module, _, attribute = MODELS[name].partition(":")
    found: type[Model] = getattr(import_module(f"{__package__}.{module}"), attribute)
    return found
