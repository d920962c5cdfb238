"""TIFF, BigTIFF, GeoTIFF and OME-TIFF."""
