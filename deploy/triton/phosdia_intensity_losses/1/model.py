from phosdia.prediction.triton.backend import IntensityWithLosses

TritonPythonModel = IntensityWithLosses
