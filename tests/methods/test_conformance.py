import pytest

from valvebench.methods.conformance import MethodConformance


class TestEveryMethod(MethodConformance):
    @pytest.fixture(autouse=True, params=["search", "pen1", "pen2", "rel", "bonmin", "minlp"])
    def _method(self, request):
        self.name = request.param
