"""Mass spectrometry runs. `reader.read_run` is the way in."""
