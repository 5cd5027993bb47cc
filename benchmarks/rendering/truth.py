"""A scene's `truth/` folder: `truth.json`, each state of the soil, and what hid it on each day."""

import json

import cv2
import numpy as np


class TruthWriter:
    """It is told of things in the scene's own frame, which `origin` and `yaw` place on the map."""

    def __init__(self, out, on, region, origin, yaw=0.0, scale=1.0, **facts):
        self._folder, self._scale, self._origin, self._epochs = (
            out / "truth",
            scale,
            np.array(origin, float),
            [],
        )
        self._turn = cv2.Rodrigues(np.array([0, 0, np.radians(yaw)]))[0]
        self.region = self.to_map(np.pad(region, ((0, 0), (0, 1))))[:, :2].round(4).tolist()
        self._facts = {"x0": scale * on.x0, "y0": scale * on.y0, "cell": scale * on.cell, "slope": on.slope}
        self._facts |= {"yaw": yaw, "origin": self._origin.tolist(), "region": self.region} | facts
        self._folder.mkdir(parents=True)

    def to_map(self, points):
        return self._scale * np.asarray(points) @ self._turn.T + self._origin

    def save_soil(self, state, relief):
        np.save(self._folder / f"{state}.npy", relief * np.float32(self._scale))

    def add_epoch(self, day, state, time, hidden, cameras, targets):
        """`cameras` are keyed by their photos' names in the site."""
        np.save(self._folder / f"hidden-{day}.npy", np.packbits(hidden, axis=1))
        views = {
            camera.name: {
                "image": image,
                "centre": self.to_map(camera.centre).tolist(),
                "rotation": (camera.rotation @ self._turn.T).tolist(),
                "lens": [
                    getattr(camera.lens, term) for term in ("f", "cx", "cy", "k1", "k2", "k3", "p1", "p2")
                ],
            }
            for image, camera in cameras.items()
        }
        epoch = {"day": day, "soil": state, "time": time.isoformat(), "views": views}
        self._epochs.append(epoch | {"targets": self.to_map(targets).tolist()})

    def finish(self):
        """Last of all, so that a scene with `truth.json` is whole."""
        (self._folder / "truth.json").write_text(json.dumps(self._facts | {"epochs": self._epochs}, indent=1))


class Truth:
    def __init__(self, scene):
        self._folder = scene / "truth"
        self.facts = json.loads((self._folder / "truth.json").read_text())
        self.origin, self.cell = np.array(self.facts["origin"]), self.facts["cell"]
        self.region = np.zeros(self.soil("tilled").shape, np.uint8)
        corners = np.column_stack(self._index(*np.array(self.facts["region"]).T))
        cv2.fillPoly(self.region, [np.rint(corners).astype(np.int32)], 1)

    def soil(self, state):
        return np.load(self._folder / f"{state}.npy")

    def change(self, state):
        return self.soil(state) - self.soil("tilled")

    def hidden(self, day):
        return np.unpackbits(np.load(self._folder / f"hidden-{day}.npy"), axis=1)

    def local(self, x, y):
        """Map positions in the scene's own frame."""
        x, y, yaw = x - self.origin[0], y - self.origin[1], np.radians(self.facts.get("yaw", 0))
        return x * np.cos(yaw) + y * np.sin(yaw), y * np.cos(yaw) - x * np.sin(yaw)

    def look_up(self, layer, x, y, interpolation=cv2.INTER_LINEAR):
        return cv2.remap(np.float32(layer), *np.float32(self._index(x, y)), interpolation)

    def _index(self, x, y):
        x, y = self.local(x, y)
        return (x - self.facts["x0"]) / self.cell, (y - self.facts["y0"]) / self.cell
