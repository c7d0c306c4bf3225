"""The stationary model: one policy for ever. Import its names from `ssjax`."""
