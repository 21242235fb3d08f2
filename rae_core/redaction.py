"""Keeping passwords and signatures out of everything that is shown or stored."""

import re
from urllib.parse import unquote

# Signatures go by too many names to list, so a query keeps only what is known to pick an object or a part of one.
_HARMLESS = re.compile(
    r"id|version(_?id)?|v|rev|ref|generation|snapshot|file(name)?|name|path|scene|item|asset|date|time|bands?"
    r"|format|alt|raw|dl|download|export|service|request|layers?|styles|coverage(id)?|[cs]rs|bbox|width|height",
    re.IGNORECASE,
)
_END = r"""(?=[:,.;)'\]]*(?:[\s"}]|$))"""  # a name ends before the punctuation of its sentence
_CURL_OPTIONS = re.compile(rf"/vsicurl\?(\S*?){_END}")
_USER = re.compile(r"\b((?:https?|ftps?|s3a?|gs)://)(?:[^/\s]*@|[^/\s:]+:(?!\d+(?:/|\s|$))\S*@)", re.IGNORECASE)
_QUERY = re.compile(rf"""(\b(?:https?|ftps?|s3a?|gs|az)://[^\s?"]*)\?(\S*?){_END}""", re.IGNORECASE)
_PASSWORD = re.compile(rf"(?<=[\s:,;])(password|pwd|api_?key|access_token)=('[^']*'|\S*?{_END})", re.IGNORECASE)


def redacted(text: str) -> str:
    """A name, or a text that quotes names, without the user, password and signature of any URL in it."""
    if "=" not in text and "?" not in text and "@" not in text:
        return text
    text = _CURL_OPTIONS.sub(_url_alone, text)
    text = _QUERY.sub(_harmless_query, _USER.sub(r"\1", text))
    return _PASSWORD.sub(r"\1=", text)


def _url_alone(found: re.Match[str]) -> str:
    """GDAL's /vsicurl?header.Authorization=...&url=... holds its credentials beside the URL."""
    return "/vsicurl/" + unquote(f"&{found[1]}".partition("&url=")[2].partition("&")[0])


def _harmless_query(found: re.Match[str]) -> str:
    kept = [part for part in found[2].split("&") if _HARMLESS.fullmatch(part.partition("=")[0])]
    return found[1] + ("?" + "&".join(kept) if kept else "")
