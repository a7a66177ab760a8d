from phosdia.prediction.triton.backend import Intensity

TritonPythonModel = Intensity
