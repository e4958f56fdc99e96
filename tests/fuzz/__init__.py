"""Coverage-guided fuzz targets. Run them from the tests folder with `python -m fuzz`."""
