"""A small tilled slope under five cameras, rendered with known truth.

`ground` shapes the soil on a `canvas`, `layout` places cameras and targets, `light` and `render` take a
photo, `scene` is the field at one moment, and `site` writes what a user would hand to `rillwatch process`.
"""

from rillwatch._demo.field.ground import Ground
from rillwatch._demo.field.layout import Camera
from rillwatch._demo.field.scene import Day, Field, Scene
from rillwatch._demo.field.site import write_photo, write_photos, write_site

__all__ = ["Camera", "Day", "Field", "Ground", "Scene", "write_photo", "write_photos", "write_site"]
