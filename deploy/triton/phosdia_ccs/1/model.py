from phosdia.prediction.triton.backend import Ccs

TritonPythonModel = Ccs
