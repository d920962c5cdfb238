"""Whether a picture is blurred, and by which PSF."""
