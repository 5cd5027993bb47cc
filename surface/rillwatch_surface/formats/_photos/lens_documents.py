"""A lens file's XML, YAML or JSON as one kind of tree."""

import json
import re
from xml.etree.ElementTree import Element, ParseError, fromstring

from rillwatch_surface.formats._files.text import MEGABYTE

_YAML_LIMIT = 2 * MEGABYTE  # its parser takes ten seconds for this
_OPENCV_KEYS = re.compile(r"camera_?matrix|intrinsic|\b(?:k|mtx)\W?:", re.IGNORECASE)


def _flat(value: object) -> str:
    return " ".join(map(_flat, value)) if isinstance(value, list) else str(value)


def _tree(tag: str, value: object) -> Element:
    element = Element(tag)
    if isinstance(value, dict):
        element.extend(_tree(str(key), item) for key, item in value.items())
    else:
        element.text = _flat(value)
    return element


def _yaml(text: str) -> object:
    import yaml

    if len(text) > _YAML_LIMIT:
        raise ValueError(f"is YAML of over {_YAML_LIMIT // MEGABYTE} MB. Leave out the image points")
    # OpenCV's first line, %YAML:1.0, is not YAML. The base loader builds only text, lists and tables.
    text = re.sub(r"(?m)^%YAML.*", "", text).expandtabs(3)
    try:
        if any(isinstance(token, yaml.AliasToken) for token in yaml.scan(text, yaml.BaseLoader)):
            raise ValueError("a lens file may not use YAML's aliases")
        return yaml.load(text, yaml.BaseLoader)
    except yaml.YAMLError as error:
        raise ValueError(
            f"is not a lens file in OpenCV's YAML ({' '.join(str(error).split())[:200]})"
        ) from None


def looks_like_lens(text: str) -> bool:
    head = text[:20_000]
    is_xml = (
        re.search(r"<(?:calibration|opencv_storage)[\s>]", head, re.IGNORECASE) and "<document" not in head
    )
    return bool(
        is_xml or head.lstrip().startswith("%YAML") or re.search(r"camera_?matrix\W?:", head, re.IGNORECASE)
    )


def parse_lens(text: str) -> tuple[Element, str]:
    """The tree and the name of its syntax. YAML and JSON get the root of OpenCV's XML. Raises ValueError."""
    text = text.replace("\xa0", " ").strip()
    try:
        if text.startswith("{"):
            return _tree("opencv_storage", json.loads(text)), "JSON"
        if not text.startswith("<") and _OPENCV_KEYS.search(text):
            return _tree("opencv_storage", _yaml(text)), "YAML"
        if "<!ENTITY" in text:
            raise ValueError("a lens file may not declare XML entities")
        # The text is already decoded, so the encoding that it declares no longer holds.
        return fromstring(re.sub(r"^<\?xml.*?\?>", "", text)), "XML"
    except (ParseError, json.JSONDecodeError, RecursionError) as error:
        raise ValueError(
            f"is not a lens file in Metashape's XML or OpenCV's XML, YAML or JSON ({error})"
        ) from None
