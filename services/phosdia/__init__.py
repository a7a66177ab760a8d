"""DIA phosphoproteomics: runs in, localised and quantified sites out."""

__version__ = "0.1.0"
