from tests.hil_server.core.roads import stadium

__all__ = ["stadium"]
