"""From the files of one tower to its series, footprints and fluorescence."""
