"""Pickles: `codecs` write the current format, and `upgrades` read the released ones."""
