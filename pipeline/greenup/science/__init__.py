"""Arrays in, arrays out. Nothing here knows of files, studies or Dask."""
