"""The tables of a tower's loggers, spectrometers and footprints."""
