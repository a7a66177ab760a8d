from phosdia.prediction.triton_backend import IntensityWithLosses

TritonPythonModel = IntensityWithLosses
