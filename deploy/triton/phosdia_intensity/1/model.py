from phosdia.prediction.triton_backend import Intensity

TritonPythonModel = Intensity
