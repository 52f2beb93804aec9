from tests.operations.conftest import site  # noqa: F401
from tests.operations.test_agent import broker  # noqa: F401
