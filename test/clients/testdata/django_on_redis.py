"""Django's cache API on a Redis pool."""

import django
from django_cache import exercise
from driver import HOST, PORT

BUILT_IN: list[str] = ["django.core.cache.backends.redis.RedisCache"] if django.VERSION >= (4, 0) else []

exercise(f"redis://{HOST}:{PORT}", "django_redis.cache.RedisCache", *BUILT_IN)
