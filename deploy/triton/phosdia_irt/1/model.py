from phosdia.prediction.triton.backend import Irt

TritonPythonModel = Irt
