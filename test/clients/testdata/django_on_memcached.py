"""Django's cache API on a memcached pool."""

from django_cache import exercise
from driver import HOST, PORT

exercise(
    f"{HOST}:{PORT}",
    "django.core.cache.backends.memcached.PyMemcacheCache",
    "django.core.cache.backends.memcached.PyLibMCCache",
)
