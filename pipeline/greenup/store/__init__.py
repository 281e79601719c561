"""What a run writes: zarr stores, GeoTIFFs and working files, on disk or in object storage."""
