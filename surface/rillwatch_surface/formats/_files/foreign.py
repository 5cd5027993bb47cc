"""Knows the field's formats by their first bytes, so that a refusal can name one and say what to do."""

import re
from pathlib import Path

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats._files.media import kind_of
from rillwatch_surface.formats._files.text import decode

_HEAD = 4096
_POINT_LIST = "Export its points as CSV: label, east, north, height"
_GIS = "Save it as CSV or GeoJSON with QGIS or ogr2ogr"
_CLOUD = "Save it as LAZ, E57 or PLY with CloudCompare or the scanner's program"
_RASTER = "Convert it with: gdal_translate FILE dem.tif"
_UNPACK = "Unpack it, and give the file inside"
_OTHER = "It is not the kind of file that is wanted here"
_NUMBER = r"[-+.\de]+"

_BINARY = {
    rb"\xd0\xcf\x11\xe0": ("an old Excel workbook", "Save it as .xlsx or CSV"),
    rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": ("an OpenDocument file", "Save it as .xlsx or CSV"),
    rb"PK\x03\x04.{26}[^\0]{0,40}\.kml": ("a Google Earth KMZ file", f"Project it to metres. {_GIS}"),
    rb"PK\x03\x04.{26}\w+\.npy|\x93NUMPY": (
        "a NumPy file",
        "Save it as text, or a lens with cv2.FileStorage",
    ),
    rb"PK\x03\x04.{26}Index/.*\.iwa": ("an Apple Numbers file", "Export it as .xlsx or CSV"),
    rb"PK\x03\x04": ("a ZIP archive", _UNPACK),
    rb"\x1f\x8b\x08|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a": ("a compressed archive", _UNPACK),
    rb"%PDF-": ("a PDF", "Give the data as CSV or .xlsx"),
    rb"SQLite format 3\0.{52}GP": ("a GeoPackage", f"{_GIS}, or a raster as GeoTIFF"),
    rb"SQLite format 3\0": (
        "an SQLite database, such as WeeWX's",
        'Export it with: sqlite3 -header -csv FILE "select * from archive"',
    ),
    rb"\0\0\x27\x0a\0{20}": ("an ESRI shapefile", _GIS),
    rb"AC10\d\d\0": ("an AutoCAD drawing", _POINT_LIST),
    rb"CDF[\x01\x02\x05]|\x89HDF|GRIB.{3}[\x01\x02]": (
        "NetCDF, HDF5 or GRIB",
        "Save a series as CSV, or a grid as GeoTIFF with gdal_translate",
    ),
    rb"EHFA_HEADER_TAG": ("an ERDAS Imagine raster", _RASTER),
    rb"DS[ABR][AB](?:\s|[\0-\xff]\0|.[\x01-\x08])": ("a Surfer grid", _RASTER),
    rb"\0\0\0\x0cjP  ": ("a JPEG 2000 picture", _RASTER),
    rb"CCB[2-9]": ("CloudCompare's own BIN file", "Save it there as LAZ, E57 or PLY"),
    rb"glTF": ("a glTF mesh", _CLOUD),
    rb"HOBO.{0,40}[\0-\x08]": ("a HOBO logger's own file", "Export it as CSV with HOBOware or HOBOconnect"),
    rb'"TOB[123]"': ("a Campbell binary table", "Convert it to TOA5 with CardConvert"),
    rb"WDAT\d": ("a Davis WeatherLink archive", "Export it as text with WeatherLink"),
    rb"Trimble (?:General Survey|Survey Controller)": ("a Trimble job", _POINT_LIST),
    rb"LASF|ASTM-E57|ply\s+format": ("a point cloud", _OTHER),
}
_TEXT = {
    r"<LandXML": ("LandXML", _POINT_LIST),
    r"<JOBFile": ("a Trimble JobXML file", _POINT_LIST),
    r"<kml[\s>]|<gpx[\s>]": ("KML or GPX, in degrees", f"Project it to metres. {_GIS}"),
    r"<document[^>]*>\s*<chunk|<document [^>]*path=": (
        "a Metashape project, or its cameras or markers",
        "Export markers with Export Reference, and a lens from Camera Calibration",
    ),
    r"\A\s*(?:<!doctype html|<html)": ("a web page", "Download the file itself, or save its table as CSV"),
    r"<Workbook[\s>]": ("an Excel 2003 XML workbook", "Save it as .xlsx or CSV"),
    r"\A\{\\rtf": ("rich text", "Save it as plain text"),
    r"\A\s*(?:999\n.*\n\s*)?0\n\s*SECTION\n": ("a DXF drawing", _POINT_LIST),
    r"\A\s*HEADER\s+VERSION": ("a Leica IDEX file", _POINT_LIST),
    r"\A\W*00NMSC V": ("a Trimble DC file", _POINT_LIST),
    r"^JB,NM.*,DT": ("a Carlson or TDS RW5 file", _POINT_LIST),
    r"\ACO,Nikon RAW": ("Nikon's raw survey format", _POINT_LIST),
    r"\AGTS-[67]\d\d": ("Topcon's raw survey format", _POINT_LIST),
    r"\AFor[ _]M5\|": ("a Trimble or Zeiss M5 file", _POINT_LIST),
    r"RINEX VERSION / TYPE|\A\$G[PN][A-Z]{3},": ("a GNSS receiver's log", f"Process it. {_POINT_LIST}"),
    rf"\A\d+\s*\n\d+\s*\n(?:(?:{_NUMBER} +){{2}}{_NUMBER} *\n){{4}}(?:{_NUMBER} +){{3}}": (
        "a Leica PTX scan",
        _CLOUD,
    ),
    r"\A# \.PCD|^FIELDS x y z": ("a PCD cloud", _CLOUD),
    rf"\A(?:(?:#|mtllib |[og] ).*\n|\n)*v +{_NUMBER} +{_NUMBER} .*\nv[nt]? ": ("an OBJ mesh", _CLOUD),
    r"\Asolid\b.*\n\s*facet |\A(?:C|N)?OFF\n": ("an STL or OFF mesh", _CLOUD),
    r"\A# 3D point list with one line": (
        "COLMAP's points",
        "Convert them with: colmap model_converter --output_type PLY",
    ),
    r"\A# Camera list with one line": (
        "COLMAP's camera list",
        "Write its terms into OpenCV's or Metashape's form",
    ),
    r"^#? ?Pix4D camera calibration file": (
        "a Pix4D calibration",
        "Convert it with Metashape's Camera Calibration",
    ),
}
# These have no mark of their own that is published.
_BY_SUFFIX = {
    (".fls", ".fws", ".rxp", ".rdbx", ".rcp", ".rcs", ".zfs", ".lgs", ".ptg", ".tzf"): (
        "a scanner's own file",
        _CLOUD,
    ),
    (".hobo", ".dtf", ".hproj"): (
        "a HOBO logger's own file",
        "Export it as CSV with HOBOware or HOBOconnect",
    ),
    (".job", ".xcf", ".x01", ".mjf", ".tsj", ".crd"): ("a survey controller's own job", _POINT_LIST),
    (".bil", ".flt", ".sdat", ".hgt", ".adf", ".rst"): ("a raw raster", _RASTER),
    (".stl", ".fbx"): ("a mesh", _CLOUD),
}


def _format_of(path: Path, head: bytes) -> tuple[str, str] | None:
    text = decode(head)
    found = [known for mark, known in _BINARY.items() if re.match(mark, head, re.DOTALL)]
    found += [known for mark, known in _TEXT.items() if re.search(mark, text, re.MULTILINE | re.IGNORECASE)]
    if found:
        return found[0]
    if sum(character < "\t" or "\r" < character < "\x1b" for character in text) * 50 <= len(text):
        return None
    if (kind := kind_of(head)) != "other" or head.startswith((b"II*\0", b"MM\0*")):
        return "a video" if kind == "video" else "a picture", _OTHER
    by_suffix = (known for suffixes, known in _BY_SUFFIX.items() if path.suffix.lower() in suffixes)
    return next(by_suffix, ("binary data of no known format", "Export it from the program that wrote it"))


def refuse_foreign(path: Path, head: bytes) -> None:
    """For a file that is none of the formats that its reader knows, and so should be plain text."""
    if known := _format_of(path, head[:_HEAD]):
        raise InputError(path, f"is {known[0]}, which is not read here. {known[1]}")
