"""Django's cache API, on any backend."""

import django
from django.conf import settings
from django.core.cache import caches
from driver import SPREAD, same


def exercise(location: str, *backends: str) -> None:
    print("Django", django.__version__, *backends)
    settings.configure(CACHES={backend: {"BACKEND": backend, "LOCATION": location} for backend in backends})
    for backend in backends:
        single_keys(backend)
        many_keys(backend)


def single_keys(backend: str) -> None:
    cache = caches[backend]
    cache.set("clé", {"answer": 42})
    same(cache.get("clé"), {"answer": 42})
    same(cache.add("clé", "other"), False)
    same(cache.get_or_set("count", 1), 1)
    same(cache.incr("count", 10), 11)
    same(cache.decr("count"), 10)
    same(cache.touch("count", 3600), True)
    same(cache.delete("count"), True)
    same("count" in cache, False)


def many_keys(backend: str) -> None:
    cache = caches[backend]
    keys = list(SPREAD)
    same(cache.set_many(SPREAD) or [], [])
    same(cache.get_many([*keys, "absent"]), SPREAD)
    cache.delete_many(keys[:10])
    same(sorted(cache.get_many(keys)), sorted(keys[10:]))
    cache.clear()
    same(cache.get_many(keys), {})
