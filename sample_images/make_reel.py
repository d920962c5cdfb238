"""Make coffee-reel.mp4: a pan over a sample, with grain, flicker and dirt."""

from pathlib import Path

import av
import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

HERE = Path(__file__).parent
FRAMES, HEIGHT, WIDTH = 10, 144, 208


def main() -> None:
    rng, still = np.random.default_rng(0), Image.open(HERE / "clean/coffee.png").convert("RGB")
    with av.open(str(HERE / "coffee-reel.mp4"), "w") as file:
        track = file.add_stream("libx264", 18, {"crf": "17"})
        track.height, track.width = HEIGHT, WIDTH
        for index in range(FRAMES):
            frame = still.crop((3 * index, index, 3 * index + WIDTH, index + HEIGHT))
            for shade in (15, 235) * 3:
                path = rng.random(2) * frame.size + np.cumsum(rng.normal(0, 2, (4, 2)), axis=0)
                ImageDraw.Draw(frame).line(path.ravel().tolist(), (shade,) * 3, 3, "curve")
            grain = ndimage.gaussian_filter(rng.normal(0, 20, (HEIGHT, WIDTH, 1)), 0.6, axes=(0, 1))
            pixels = np.asarray(frame) * rng.uniform(0.78, 1) + grain
            file.mux(track.encode(av.VideoFrame.from_ndarray(pixels.clip(0, 255).astype("u1"))))
        file.mux(track.encode())


if __name__ == "__main__":
    main()
