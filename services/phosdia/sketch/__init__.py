"""A model of spectra and iRT that costs microseconds, for the screen and for the decoys of a given library."""
