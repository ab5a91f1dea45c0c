from valvebench.backends.conformance import BackendConformance
from valvebench.methods.conformance import MethodConformance


class TestRoundOnce(MethodConformance):
    name = "round-once"


class TestSecondTry(BackendConformance):
    name = "second-try"
