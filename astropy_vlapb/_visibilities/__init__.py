"""What a measurement set knows of an image. Nothing here writes to one, or locks it."""
