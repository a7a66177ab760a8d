from phosdia.prediction.triton_backend import Irt

TritonPythonModel = Irt
