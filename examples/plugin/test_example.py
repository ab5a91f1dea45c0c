from valvebench.methods.conformance import MethodConformance
from valvebench.spec.conformance import BackendConformance


class TestRoundOnce(MethodConformance):
    name = "round-once"


class TestSecondTry(BackendConformance):
    name = "second-try"
