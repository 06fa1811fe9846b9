"""QGIS's proxy and Finescale's settings for downloads, as variables of a child process."""

from __future__ import annotations

import os
import sys
from urllib.parse import quote, urlsplit

from qgis.core import QgsNetworkAccessManager
from qgis.PyQt.QtNetwork import QNetworkProxy

from ...core.cache import CACHE_VARIABLE, LIMIT_VARIABLE, MIRROR_VARIABLE
from .settings import Settings
from .tools import proxy_variables


def qgis_proxy() -> dict[str, str]:
    """Not as an argument, because other users can read those and it may hold a password."""
    manager = QgsNetworkAccessManager.instance()
    proxy = manager.fallbackProxy()
    if proxy.type() not in (QNetworkProxy.ProxyType.HttpProxy, QNetworkProxy.ProxyType.HttpCachingProxy):
        return {}
    login = f"{quote(proxy.user(), safe='')}:{quote(proxy.password(), safe='')}@" if proxy.user() else ""
    direct = [address for address in (*manager.noProxyList(), *manager.excludeList()) if address.strip()]
    hosts = [urlsplit(address if "//" in address else f"//{address}").hostname for address in direct]
    listed = ",".join(filter(None, [os.environ.get("NO_PROXY") or os.environ.get("no_proxy"), *hosts]))
    names = ("NO_PROXY",) if sys.platform == "win32" else ("NO_PROXY", "no_proxy")
    return proxy_variables(f"http://{login}{proxy.hostName()}:{proxy.port()}") | dict.fromkeys(names, listed)


def download_variables(settings: Settings) -> dict[str, str]:
    """The environment's own win over the settings."""
    chosen = {MIRROR_VARIABLE: settings.mirror, CACHE_VARIABLE: settings.cache, LIMIT_VARIABLE: settings.cache_mb}
    return qgis_proxy() | {name: str(value) for name, value in chosen.items() if value and not os.environ.get(name)}
