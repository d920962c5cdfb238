"""What every layer uses: the picture, tiles, image operations, threads and errors."""
