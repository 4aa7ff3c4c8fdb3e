"""The mathematics: arrays in, arrays out. Nothing here knows of EEG, alerts or I/O."""
