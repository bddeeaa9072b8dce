from rankfill.errors import ServiceError

__all__ = ["ServiceError"]
